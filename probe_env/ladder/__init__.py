"""An instance as a learner needs it: each element's chances on a ladder of thresholds."""

"""The Gymnasium envs: one batched simulation, and its single and vector front ends."""

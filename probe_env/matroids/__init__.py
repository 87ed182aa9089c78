"""Matroids: six types behind one compiled rule, with contraction and union."""

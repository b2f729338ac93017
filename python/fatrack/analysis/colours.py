"""Colours that colour-blind readers can tell apart: six of Okabe and Ito's, and two of Tol's."""

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255")

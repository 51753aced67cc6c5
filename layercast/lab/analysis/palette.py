"""The colours of plots. The first seven are Okabe and Ito's, which colour-blind readers can tell apart."""

COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"),
    *("#7f7f7f", "#882255", "#999933", "#332288", "#44aa99"),
)

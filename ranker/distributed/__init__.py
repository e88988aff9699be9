"""PageRank on Dask, for graphs whose links do not fit in one machine's memory."""

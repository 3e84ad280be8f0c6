"""HiGHS on the whole model, alone or beside the decomposition."""

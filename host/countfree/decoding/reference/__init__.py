"""The paper's decoder and the narrowest bin, to compare with."""

"""The work behind `pch check`, `converge`, `analyse`, `steady` and `paper`."""

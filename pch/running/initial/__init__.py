"""Initial data: formulas, tables, arrays and earlier results, brought onto the grid."""

"""Reading stores: slices, tables, figures, the report and the explorer. Nothing here simulates."""

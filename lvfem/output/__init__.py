"""The import path of `Observer` in lvfem 0.1, which keeps working."""

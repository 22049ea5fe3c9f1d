"""Pictures: pyvista's screenshots, framed by matplotlib."""

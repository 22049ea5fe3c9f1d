"""`Observer` at its import path of lvfem 0.1."""

from lvfem.observers.base import Observer

__all__ = ["Observer"]

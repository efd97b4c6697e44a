from rpce_loop.views.canvas import Picture

__all__ = ["Picture"]

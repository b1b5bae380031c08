"""The graph model: one phone and one server, and jobs whose tasks form a graph."""

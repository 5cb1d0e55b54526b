from .arguments import Id, Url, connect


def delete(id: Id, url: Url = None) -> None:
    """Remove an experiment and its store from a service."""
    connect(url).delete(id)

from .arguments import Id, Url, connect


def cancel(id: Id, url: Url = None) -> None:
    """Stop an experiment, and keep what is done."""
    print(connect(url).cancel(id)["state"])

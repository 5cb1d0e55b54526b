from .arguments import Id, Url, connect


def cancel(id: Id, url: Url = None) -> None:
    """Stop an experiment on a service, and keep its finished runs."""
    print(connect(url).cancel(id)["state"])

"""How a service is set up. Each setting also comes from a TWINRUN_ variable."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from ..core.errors import InputError
from ..core.spec.limits import Limits

PATH_PREFIX = r"(/(?!\.\.?(/|$))[A-Za-z0-9._~@+:=,-]+)*/?"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TWINRUN_", env_nested_delimiter="__", env_ignore_empty=True)

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: Annotated[NonNegativeInt, Field(lt=2**16)] = 8000
    """The port to listen on; 0 takes a free one."""
    data_dir: Path = Path("twinrun-data")
    """The folder for the database of experiments and the uploads. The results go there too, unless
    `TWINRUN_STORE` is set."""
    store: str | None = None
    """The folder or `s3://` URL under which each experiment gets its store."""
    workers: PositiveInt | None = None
    """The number of worker processes that the service starts. The default is one for each core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to join, in place of starting workers."""
    token: SecretStr | None = None
    """The bearer token that requests must carry."""
    allow_anonymous: bool = False
    """Listen on an address other than loopback with no token."""
    allowed_hosts: str = ""
    """Further names, separated by commas, by which a service with no token may be called."""
    root_path: str = ""
    """The path under which a proxy publishes the service, such as `/twinrun`."""
    block_runs: PositiveInt | None = None
    """The number of runs in a block, which is one Dask task. By default it depends on their cost. It changes
    no result."""
    planned_cores: PositiveInt | None = None
    """The number of cores for which blocks are sized. The default is the cluster's size when an experiment is
    submitted."""
    checkpoint_seconds: Annotated[float, Field(gt=0)] = 20
    """The usual time between the checkpoints of a long block."""
    store_retry_seconds: Annotated[float, Field(ge=0)] = 60
    """How long an experiment keeps trying a store that is full or cannot be reached, before it fails."""
    limits: Limits = Limits()
    """See the table of limits."""

    @field_validator("token")
    @classmethod
    def _not_blank(cls, token: SecretStr | None) -> SecretStr | None:
        if token and not token.get_secret_value().strip():
            raise ValueError("must not be blank")
        return token

    @field_validator("root_path")
    @classmethod
    def _is_path(cls, path: str) -> str:
        if not re.fullmatch(PATH_PREFIX, path):
            raise ValueError("must be a path such as /lab/twinrun, with no host, spaces or escapes")
        return path


def load(**given: object) -> Settings:
    """Values that are None come from the environment or the defaults."""
    values: dict = {name: value for name, value in given.items() if value is not None}
    if "workers" in values and values.setdefault("scheduler", None):
        raise InputError("workers sizes the embedded cluster, and scheduler replaces it; keep one")
    try:
        return Settings(**values)
    except ValidationError as error:
        problems = [f"setting {'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()]
        raise InputError("\n".join(problems)) from None
    except SettingsError as error:
        raise InputError(str(error)) from None

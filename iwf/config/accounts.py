"""The file of named accounts.

A token is 256 random bits, so SHA-256 keeps it as well as a slow hash would, and a wrong guess
costs the server nothing.
"""

import contextlib
import fcntl
import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, AwareDatetime, Field, ValidationError, model_validator

from iwf.base.owned import make_folder, open_owned, sync_folder
from iwf.base.settings import Section
from iwf.config.roles import Role

VERSION = 1
TOKEN_HOLDER, ANYONE = "admin.token", "anyone"  # the audit log's names for those with no account
_NAME = re.compile(r"\w[\w.@+-]{0,63}")


class AccountsError(Exception):
    """The text names the file and the cause."""


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError(f"{name!r} is not a name of up to 64 letters, digits and . @ + - _")
    if name.casefold() in (TOKEN_HOLDER, ANYONE):
        raise ValueError(f"the name {name} is kept for those who have no account")
    return name


class Account(Section):
    name: Annotated[str, AfterValidator(check_name)]
    roles: tuple[Role, ...] = Field(min_length=1)
    created: AwareDatetime
    expires: AwareDatetime | None = None
    token_sha256: str | None = Field(default=None, pattern="^[0-9a-f]{64}$")
    certificate: str | None = Field(default=None, min_length=1)  # its subject's common name


class _File(Section):
    version: int
    accounts: list[Account]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        for part in ("name", "token_sha256", "certificate"):
            values = [value for each in self.accounts if (value := getattr(each, part))]
            if len(set(values)) < len(values):
                raise ValueError(f"two accounts have the same {part}")
        return self


def new_token() -> str:
    return f"iwf_{secrets.token_hex(32)}"


def hashed(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def read_accounts(path: Path) -> list[Account] | None:
    """None if there is no such file. Raises AccountsError."""
    try:
        data = json.loads(path.read_bytes())
        if isinstance(data, dict) and data.get("version") != VERSION:
            raise AccountsError(f"{path}: its version is not {VERSION}, which this program reads")
        return _File.model_validate(data).accounts
    except (FileNotFoundError, NotADirectoryError):
        if path.is_symlink():  # a share that is not mounted must not open the API
            raise AccountsError(f"{path}: it links to a file that is missing") from None
        return None
    except OSError as error:
        raise AccountsError(f"{path}: {error.strerror}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the file"
        raise AccountsError(f"{path}: {place}: {first['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise AccountsError(f"{path}: not valid JSON: {error}") from None


@contextlib.contextmanager
def changing_accounts(path: Path) -> Iterator[list[Account]]:
    """Writes the list back, whole or not at all. Raises AccountsError."""
    path = path.resolve()  # a link to a shared file stays a link
    try:
        make_folder(path.parent)
        with contextlib.ExitStack() as stack:
            folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
            accounts = read_accounts(path) or []
            yield accounts
            _replace(path, _File(version=VERSION, accounts=accounts))
    except OSError as error:
        raise AccountsError(f"{error.filename or path}: {error.strerror}") from None


def _replace(path: Path, content: _File) -> None:
    fresh = path.with_name(f".{path.name}.new")
    fresh.unlink(missing_ok=True)
    with open(open_owned(fresh, os.O_WRONLY, 0o640), "w", encoding="utf-8") as file:
        os.fchmod(file.fileno(), 0o640)  # whatever the umask: the server may read it by its group
        with contextlib.suppress(OSError):
            earlier = path.stat()
            os.fchmod(file.fileno(), earlier.st_mode & 0o777)
            os.fchown(file.fileno(), earlier.st_uid, earlier.st_gid)
        file.write(content.model_dump_json(indent=2, exclude_none=True) + "\n")
        file.flush()
        os.fsync(file.fileno())
    fresh.replace(path)
    sync_folder(path.parent)

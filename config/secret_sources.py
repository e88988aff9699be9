"""Checks for the tables that say where a secret is kept."""

from pathlib import Path


def holds_no_secret(table: object, *keys: str) -> object:
    """Refuse a table with a secret in it. `keys` are further names that one may be under."""
    if isinstance(table, dict) and {"password", "token", "secret", *keys} & table.keys():
        raise ValueError(
            "secrets do not belong in the config file. Name an environment variable with "
            "secret_env, or a file with secret_file"
        )
    return table


def check_one_source(secret_env: str | None, secret_file: Path | None) -> None:
    if secret_env and secret_file:
        raise ValueError("has both secret_env and secret_file. Keep one")

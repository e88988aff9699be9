"""What the web process and the engine say to each other about URLs that others fetch.

Each call is one connection to the engine's private socket, with a line of JSON each way.
"""

import asyncio
import json
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

MAX_BYTES = 64 << 20


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class FoundLink(_Strict):
    url: str = Field(description="Absolute, or relative to the page.")
    text: str = ""


class Result(_Strict):
    lease: str
    status: int | None = Field(None, ge=100, le=599, description="Left out if there was no answer.")
    error: str | None = Field(None, max_length=500, description="Why there was no answer.")
    headers: dict[str, str] = Field({}, description="Above all Content-Type and Location.")
    seconds: float = Field(0, ge=0, le=86400, description="How long the answer took.")
    html: str | None = Field(None, description="For the title, text, verdicts and links.")
    title: str = Field("", description="In place of `html`.")
    links: list[FoundLink] | None = Field(None, description="In place of those in `html`.")


async def call_engine(socket: str, request: dict[str, Any]) -> Any:
    reader, writer = await asyncio.open_unix_connection(socket, limit=MAX_BYTES)
    try:
        writer.write(json.dumps(request).encode() + b"\n")
        return json.loads(await reader.readuntil())
    finally:
        writer.close()

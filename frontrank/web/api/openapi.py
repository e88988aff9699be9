"""The OpenAPI document, drawn from the endpoints' annotations."""

from functools import cache
from importlib.metadata import version
from typing import Any, get_args

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode

from frontrank.queries.ranks import GenerationInfo
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint, Listing
from frontrank.web.guard import PROBLEM_TYPE, ProblemDetails

Json = dict[str, Any]
_WHO = {
    Role.SEARCH: "Needs the read token, unless search is open to staff.",
    Role.READ: "Needs the read token or the control token, if any token is set.",
    Role.CONTROL: "Needs the control token, if any token is set.",
}


class _Schemas(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def field_is_required(self, field: Any, total: bool) -> bool:
        """Require every field of a response, since none is ever left out."""
        return self.mode == "serialization" or super().field_is_required(field, total)


@cache
def document(*endpoints: Endpoint) -> Json:
    listing: Any = Listing  # mypy knows no types that are made at run time.
    results = {
        e.name: listing[get_args(e.handler.returns)] if e.handler.is_list else e.handler.returns
        for e in endpoints
    }
    results |= {"problem": ProblemDetails, "generation": GenerationInfo | None}
    kinds: list[tuple[str, JsonSchemaMode, TypeAdapter[Any]]] = [
        *((name, "serialization", TypeAdapter(kind)) for name, kind in results.items()),
        *((e.name, "validation", TypeAdapter(e.handler.model)) for e in endpoints),
    ]
    refs, shared = TypeAdapter.json_schemas(
        kinds, ref_template="#/components/schemas/{model}", schema_generator=_Schemas
    )
    schemas: Json = shared["$defs"]
    for schema in schemas.values():
        _write_times_as_text(schema)
    generation = {
        "type": "object",
        "properties": {"generation": refs["generation", "serialization"]},
        "required": ["generation"],
    }
    problem = _content("Why the request failed.", refs["problem", "serialization"], PROBLEM_TYPE)
    paths = {}
    for endpoint in endpoints:
        result = {"allOf": [generation, refs[endpoint.name, "serialization"]]}
        operation = _operation(endpoint, refs[endpoint.name, "validation"], schemas)
        operation["responses"] = {"200": _content("The result.", result), "default": problem}
        paths[endpoint.route.path] = {endpoint.route.method.lower(): operation}
    return {
        "openapi": "3.1.0",
        "info": {"title": "frontrank", "version": version("frontrank")},
        "paths": paths,
        "security": [{"token": []}, {}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(endpoint: Endpoint, params: Json, schemas: Json) -> Json:
    operation: Json = {
        "operationId": endpoint.name.replace("/", "_").replace("-", "_"),
        "summary": endpoint.summary,
        "description": _WHO[endpoint.route.needs],
    }
    name = params["$ref"].rpartition("/")[2]
    required = schemas[name].get("required", [])
    if endpoint.route.method == "POST":
        body = _content("The parameters.", params)
        return operation | {"requestBody": body | {"required": bool(required)}}
    parameters = [
        {"name": field, "in": "query", "required": field in required} | _parameter(schema)
        for field, schema in schemas[name]["properties"].items()
    ]
    return operation | {"parameters": parameters}


def _parameter(schema: Json) -> Json:
    """Describe a parameter without its null, which a query string cannot express."""
    kind = {key: value for key, value in schema.items() if value is not None}
    kind |= kind.pop("anyOf", [{}])[0]
    return {"description": kind.pop("description", ""), "schema": kind}


def _content(description: str, schema: Json, media_type: str = "application/json") -> Json:
    return {"description": description, "content": {media_type: {"schema": schema}}}


def _write_times_as_text(schema: Json) -> None:
    """Describe times as RFC 3339 text, which is how `plain` writes them."""
    for name, field in schema.get("properties", {}).items():
        if name == "at" or name.endswith("_at"):
            for choice in field.get("anyOf", [field]):
                if choice.get("type") == "number":
                    choice.update(type="string", format="date-time")

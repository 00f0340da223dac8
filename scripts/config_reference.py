"""Write socmap.schema.json and docs/configuration.md from the sections in socmap/config.

Run it after changing a key or its docstring: python scripts/config_reference.py
"""

import json
import re
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema

from socmap.config import Config
from socmap.config.loading import sections_in
from socmap.config.maps import BoundaryFile
from socmap.config.section import LayerSource, PolygonSource, RasterSource, Source
from socmap.config.yaml_text import MAX_BYTES, MAX_NESTING, MAX_VALUES
from socmap.covariates.catalogue import LAYERS

ROOT = Path(__file__).resolve().parents[1]
FILE_FORMS = {
    RasterSource: "raster",
    PolygonSource: "polygons",
    LayerSource: "layer",
    BoundaryFile: "layer",
}
# socmap reads every scalar as text, where an editor sees 2008 as a number and No as a boolean.
TEXT = ["string", "number", "boolean"]

INTRODUCTION = f"""# Configuration

<!-- Written by scripts/config_reference.py. Edit the docstrings in socmap/config/. -->

A job is one YAML file. Only `samples` is required. `socmap init FILE...` drafts one,
and `socmap check CONFIG` tests it with its files.

```yaml
samples: {{path: horizons.csv, crs: EPSG:4326}}
dem: dem.tif
land_use: {{path: land_use.tif, classes: {{cropland: [3, 4], forest: 20, grassland: other}}}}
stock: {{intervals: [[0, 30]], unit: t/ha}}
```

## Rules

- Paths start from the configuration's folder, and may use `/`, `\\` or `~`. Put a path with
  backslashes in single quotes or none.
- A file that needs no options is written as its bare path. A list of one needs no brackets.
- Names stay as typed: `No` is a soil form and not a boolean. Site and class names match whatever
  their letter case and spacing, and `7`, `007` and `7.0` are one code.
- An unknown or repeated key is an error. A key with nothing after it takes its default.
- Anchors, aliases and `<<` work. Tags such as `!!python/object` are refused.
- The file may be UTF-8, UTF-16 or Windows-1252. It holds at most {MAX_BYTES // 10**6} MB and \
{MAX_VALUES:,} values,
  nested {MAX_NESTING} deep.
- `--set dotted.key=value` changes a key for one command. The value is YAML, a path in it also
  starts from the configuration's folder, and a number picks from a list:
  `--set 'stock.intervals=[[0, 50]]' --set samples.1.crs=EPSG:4326`.

For completion and checks in an editor that uses yaml-language-server, start the file with the path
of `socmap.schema.json`, which is at the top of the checkout:

```yaml
# yaml-language-server: $schema=../socmap.schema.json
```
"""


class AsWritten(GenerateJsonSchema):
    """The forms that users may write, short ones included."""

    def str_schema(self, schema):
        return {"type": TEXT}

    def field_title_should_be_set(self, schema):
        return False

    def function_before_schema(self, schema):
        full = super().function_before_schema(schema)
        if full.get("type") == "array" and "items" in full:
            return one_or_list(full)
        values = full.get("additionalProperties")
        if isinstance(values, dict) and values.get("type") == "array":
            return full | {"additionalProperties": one_or_list(values)}
        return full


def one_or_list(array):
    return {"anyOf": [array["items"], array]}


def all_sections(section=Config):
    yield section
    for field in section.model_fields.values():
        for inner in sections_in(field.annotation):
            yield from all_sections(inner)


def full_schema():
    """Every section as a mapping of keys."""
    return Config.model_json_schema(schema_generator=AsWritten)


def editor_schema():
    schema = full_schema()
    definitions = schema["$defs"]
    layer = {"enum": ["all", *LAYERS]}
    definitions["Covariates"]["properties"]["terrain"]["anyOf"] = [
        layer,
        {"type": "string", "pattern": ","},
        {"type": "array", "items": layer},
    ]
    for section in dict.fromkeys(all_sections()):
        keys = schema if section is Config else definitions[section.__name__]
        for name, key in keys["properties"].items():
            if name not in keys.get("required", ()):
                keys["properties"][name] = or_empty(key)
        if issubclass(section, RasterSource):
            tiles = {"type": "array", "items": {"type": "string"}}
            keys["properties"]["path"]["type"] = ["string", "array"]
            definitions[section.__name__] = {"anyOf": [{"type": "string"}, tiles, keys]}
        elif issubclass(section, Source):
            definitions[section.__name__] = {"anyOf": [{"type": "string"}, keys]}
    three_numbers = {"type": "array", "items": {"type": "number"}, "minItems": 3, "maxItems": 3}
    definitions["RmseRange"] = {"anyOf": [definitions["RmseRange"], three_numbers]}
    return {"$schema": AsWritten.schema_dialect, **schema, "title": "socmap configuration"}


def or_empty(key):
    notes = {name: key.pop(name) for name in ("description", "default") if name in key}
    if isinstance(notes.get("default"), dict):
        del notes["default"]
    forms = [form for form in key.get("anyOf", [key]) if form != {"type": "null"}]
    return notes | {"anyOf": [*forms, {"type": "null"}]}


def reference_page():
    schema = full_schema()
    parts = [INTRODUCTION, *tables(Config, "", schema, {})]
    parts.append(
        "## Files\n\nThe keys that a raster, polygons or a layer (either of them) can have. "
        "[rasters.md](rasters.md) says how they are read.\n"
    )
    rows = [
        row(name, key, LayerSource, "", schema).replace(" |", f" | {forms_with(name)} |", 1)
        for name, key in schema["$defs"]["LayerSource"]["properties"].items()
    ]
    parts.append(
        "| Key | In | Value | Default | Meaning |\n|---|---|---|---|---|\n" + "".join(rows)
    )
    return "\n".join(parts)


def forms_with(name):
    forms = [form for kind, form in FILE_FORMS.items() if name in kind.model_fields]
    return ", ".join(dict.fromkeys(forms))


def tables(section, dotted, schema, listed):
    """A heading and a table for this section, then for each one inside it.

    `listed` has the name under which each section already stands.
    """
    heading = f"{'###' if '.' in dotted else '##'} {dotted or 'Top level'}\n\n"
    if (first := listed.setdefault(section, dotted)) != dotted:
        yield f"{heading}The keys of [{first}](#{first.replace('.', '')}).\n"
        return
    keys = schema if section is Config else schema["$defs"][section.__name__]
    form = next((kind for kind in section.__mro__ if kind in FILE_FORMS), None)
    own = [name for name in section.model_fields if not form or name in section.__annotations__]
    rows = "".join(row(name, keys["properties"][name], section, dotted, schema) for name in own)
    if form:
        heading += f"The keys of [{with_article(FILE_FORMS[form])}](#files), and:\n\n"
    yield f"{heading}| Key | Value | Default | Meaning |\n|---|---|---|---|\n{rows}"
    for name in own:
        for inner in sections_in(section.model_fields[name].annotation):
            if inner not in FILE_FORMS:
                yield from tables(inner, f"{dotted}.{name}".lstrip("."), schema, listed)


def with_article(form):
    return form if form.endswith("s") else f"a {form}"


def row(name, key, section, dotted, schema):
    if not key.get("description"):
        raise SystemExit(f"{section.__name__}.{name} has no docstring.")
    meaning = " ".join(key["description"].split()).replace("|", "\\|")
    meaning = re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", meaning)
    default = key.get("default")
    shown = "" if default in (None, []) or isinstance(default, dict) else f"`{as_yaml(default)}`"
    if section.model_fields[name].is_required():
        shown = "required"
    anchor = f"{dotted}{name}".replace(".", "")
    return f"| `{name}` | {in_words(key, anchor)} | {shown} | {meaning} |\n"


def as_yaml(value):
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def in_words(key, anchor):
    if "anyOf" in key:
        forms = [form for form in key["anyOf"] if form != {"type": "null"}]
        if len(forms) == 2 and forms[1].get("items") == forms[0]:
            return f"{in_words(forms[0], anchor)}, one or a list"
        return " or ".join(dict.fromkeys(in_words(form, anchor) for form in forms))
    if "$ref" in key:
        names = {kind.__name__: form for kind, form in FILE_FORMS.items()}
        form = names.get(key["$ref"].rpartition("/")[2])
        return f"[{form}](#files)" if form else f"[keys](#{anchor})"
    if "enum" in key or "const" in key:
        return ", ".join(f"`{word}`" for word in key.get("enum") or [key["const"]])
    match key["type"]:
        case "array" if any("anyOf" in end for end in key.get("prefixItems", ())):
            # Only a range of values may leave an end open.
            return "[lowest, highest]"
        case "array" if "prefixItems" in key:
            return "[top, bottom]"
        case "array":
            return f"list of {in_words(key['items'], anchor)}"
        case "object":
            return f"name: {in_words(key['additionalProperties'], anchor)}"
        case "integer" | "number":
            signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤"}
            signs["exclusiveMaximum"] = "<"
            limits = [f"{sign} {key[name]:,.10g}" for name, sign in signs.items() if name in key]
            return f"{key['type']} {' and '.join(limits)}".strip()
        case "boolean":
            return "`true`, `false`"
    return "path" if key.get("format") == "path" else "text"


def generated():
    """The text of each file, by its path from the project's root."""
    return {
        "socmap.schema.json": json.dumps(editor_schema(), indent=1, ensure_ascii=False) + "\n",
        "docs/configuration.md": reference_page(),
    }


if __name__ == "__main__":
    for name, text in generated().items():
        (ROOT / name).write_text(text, encoding="utf-8")

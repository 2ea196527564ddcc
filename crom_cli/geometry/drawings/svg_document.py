"""An SVG file's elements, with the properties that its attributes and style sheets give them by the CSS cascade."""

import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2

from crom_cli.config import limits
from crom_cli.errors import GeometryError
from crom_cli.geometry.drawings.budget import Budget

Style = dict[str, str]

TEXTS = ("text", "flowRoot", "foreignObject")
_NAMESPACES = ("", "{http://www.w3.org/2000/svg")
_INHERITED = {
    *("color", "visibility", "font-size", "paint-order", "clip-rule", "fill", "fill-opacity", "fill-rule"),
    *("stroke", "stroke-opacity", "stroke-width", "stroke-linecap", "stroke-linejoin", "stroke-miterlimit"),
    *("stroke-dasharray", "stroke-dashoffset", "marker-start", "marker-mid", "marker-end"),
}
_LONGEST_VALUE = 1000  # characters of a property with its variables put in; chosen by hand
_COMBINATORS = 4  # in a selector, which may take the nesting depth to this power to match; chosen by hand


class Document:
    """A parsed SVG file that needs no other."""

    def __init__(self, text: str) -> None:
        if re.search(r"<!ENTITY(?!\s+[\w.-]+\s+(\"[^\"&%<]{0,200}\"|'[^'&%<]{0,200}')\s*>)", text):
            raise GeometryError("declares an XML entity that is external, long or nested; save it as plain SVG")
        if "<?xml-stylesheet" in text:
            raise GeometryError("takes its styles from another file, and crom opens no other file; embed them")
        self.root = ElementTree.fromstring(text.lstrip())
        if self.root.tag.rpartition("}")[2] != "svg":
            raise GeometryError("is XML, but not SVG")
        self.notes: list[str] = []
        _tidy(self.root, (*_NAMESPACES, self.root.tag.rpartition("}")[0]), Budget(), depth=0)
        self._parents = {child: parent for parent in self.root.iter() for child in parent}
        self._by_id = {element.get("id"): element for element in reversed(list(self.root.iter()))}
        self._declared = dict(self._cascade())

    def style_of(self, element: Element, parent: Style) -> Style:
        """Return an element's attributes and properties, given those of the element that it inherits from."""
        style = {name: value for name, value in parent.items() if name in _INHERITED or name.startswith("--")}
        declared = self._declared[element]
        for name in sorted(declared, key=lambda name: not name.startswith("--")):
            value = _with_variables(declared[name], style)
            if value == "inherit" and name in parent:
                style[name] = parent[name]
            elif value == "initial":
                style.pop(name, None)
            elif value not in ("", "inherit", "unset", "revert") and (name, value.lower()) != ("color", "currentcolor"):
                style[name] = value
        return style

    def style_in_place(self, element: Element) -> Style:
        """Return the style that an element has where it is defined, as a clip's or a pattern's content takes it."""
        return self.style_of(element, self.style_in_place(self._parents[element]) if element in self._parents else {})

    def target(self, link: str) -> Element | None:
        """Return the element that `#id` or `url(#id)` names, or None if the file has none of that name."""
        found = re.match(r"""url\(\s*["']?([^"')]*)""", link)
        address = (found[1] if found else link).strip()
        if not address.startswith("#"):
            raise GeometryError(f"refers to '{address:.60}', which is not in it; crom opens no other file")
        return self._by_id.get(address[1:])

    def with_templates(self, element: Element) -> tuple[Style, Element]:
        """Return the attributes of a pattern or a gradient, and what holds its content. It may take both by `href`."""
        chain = [element]
        while link := chain[-1].get("href"):
            template = self.target(link)
            if template is None or template in chain or len(chain) > limits.DRAWING_DEPTH:
                break
            chain.append(template)
        attributes = {name: value for own in reversed(chain) for name, value in own.attrib.items()}
        return attributes, next((own for own in chain if len(own)), element)

    def _cascade(self) -> Iterator[tuple[Element, Style]]:
        """Yield each element with the winning declaration of each of its properties."""
        deadline = time.process_time() + limits.STYLE_SECONDS

        def check_time() -> None:
            if time.process_time() > deadline:
                raise GeometryError("has a style sheet that takes too long to apply; save it with inline styles")

        def timed(test: Callable[[Any], bool], wrapper: Any) -> bool:
            check_time()
            return test(wrapper)

        matcher = cssselect2.Matcher()
        for sheet in self.root.iter("style"):
            for rule in _rules(tinycss2.parse_stylesheet(_css(sheet.text or ""), True, True)):
                declarations = _declarations(rule.content)
                for selector in self._selectors(rule):
                    selector.test = partial(timed, selector.test)
                    matcher.add_selector(selector, declarations)
                check_time()
        for wrapper in cssselect2.ElementWrapper.from_xml_root(self.root).iter_subtree():
            element = wrapper.etree_element
            declarations = [item for *_, pseudo, own in matcher.match(wrapper) if not pseudo for item in own]
            declarations += _declarations(_css(element.get("style", "")))
            declared = {name: value.strip() for name, value in element.attrib.items() if name != "style"}
            for name, value, _ in sorted(declarations, key=lambda declaration: declaration[2]):
                names = ("marker-start", "marker-mid", "marker-end") if name == "marker" else (name,)
                declared |= dict.fromkeys(names, value)
            check_time()
            yield element, declared

    def _selectors(self, rule: Any) -> list[Any]:
        """Return a rule's compiled selectors. A viewer skips a rule with an invalid one."""
        text = tinycss2.serialize(rule.prelude)
        steps = max(len(re.split(r"[\s>+]+", part.strip())) for part in text.split(","))
        if steps > _COMBINATORS + 1 or re.search(r"~(?!=)|:has|\bof\b", text, flags=re.IGNORECASE):
            self.notes.append(f"has the style rule '{text.strip():.60}', which is too complex and is left out")
            return []
        try:
            return list(cssselect2.compile_selector_list(rule.prelude))
        except cssselect2.SelectorError:
            return []


def _tidy(element: Element, namespaces: tuple[str, ...], budget: Budget, depth: int) -> None:
    """Drop the namespaces from a tree's names, an editor's own elements, and the structure of its texts."""
    budget.count_curves()
    if depth > limits.DRAWING_DEPTH:
        raise GeometryError(f"is nested deeper than the limit of {limits.DRAWING_DEPTH} levels")
    element.tag = element.tag.rpartition("}")[2]
    if link := element.attrib.pop("{http://www.w3.org/1999/xlink}href", None):
        element.attrib.setdefault("href", link)
    if element.tag in (*TEXTS, "metadata"):
        element.text = "".join(element.itertext())
        element[:] = []
    element[:] = [child for child in element if child.tag.rpartition("}")[0] in namespaces]
    for child in element:
        _tidy(child, namespaces, budget, depth + 1)


def _css(text: str) -> str:
    """Return styles without the fonts and images in them, or raise GeometryError if they are too long even so."""
    text = re.sub(r"base64,[\w+/=\s]*", "", text)
    if len(text) > limits.STYLE_LENGTH:
        raise GeometryError(f"has styles longer than the limit of {limits.STYLE_LENGTH} characters")
    return text


def _rules(rules: list[Any]) -> Iterator[Any]:
    """Yield the style rules that apply on a screen with no special features."""
    for rule in rules:
        if rule.type == "qualified-rule":
            yield rule
        elif rule.type == "at-rule":
            condition = tinycss2.serialize(rule.prelude).strip().lower()
            if rule.lower_at_keyword == "import" and "font" not in condition:
                raise GeometryError("imports a style sheet, and crom opens no other file; embed its styles")
            is_for_screen = {"all", "screen"} & set(re.split(r"\s*,\s*", condition))
            if rule.content and (rule.lower_at_keyword == "layer" or is_for_screen):
                yield from _rules(tinycss2.parse_rule_list(rule.content, True, True))


def _declarations(content: Any) -> list[tuple[str, str, bool]]:
    """Return the name, the value and the importance of each declaration in a block."""
    return [
        (item.lower_name, tinycss2.serialize(item.value).strip(), item.important)
        for item in tinycss2.parse_blocks_contents(content, True, True)
        if item.type == "declaration"
    ]


def _with_variables(value: str, style: Style) -> str:
    """Return a value with each `var(--name, fallback)` replaced."""
    if "var(" not in value:
        return value
    variable = r"var\(\s*(--[\w-]+)\s*(?:,((?:[^()]|\([^()]*\))*))?\)"
    replaced = re.sub(variable, lambda found: style.get(found[1].lower(), found[2] or ""), value[:_LONGEST_VALUE])
    return replaced.strip()[:_LONGEST_VALUE]

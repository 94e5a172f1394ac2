"""Turns the HTML of a built page into Markdown that Jupyter shows with no extension."""

import re
from urllib.parse import urlsplit

from bs4 import Tag
from markdownify import MarkdownConverter


def markdown(element: Tag) -> str:
    converter = Converter(
        heading_style="atx",
        bullets="-",
        sup_symbol="<sup>",
        wrap=True,
        wrap_width=None,
    )
    return converter.convert(str(element)).strip()


def classes(element: Tag | None) -> list[str]:
    return element.get_attribute_list("class") if element else []


def block(text: str) -> str:
    return f"\n\n{text.strip()}\n\n"


def quote(text: str) -> str:
    return block(re.sub(r"(?m)^", "> ", text.strip()))


def formula(element: Tag) -> str:
    """Return the TeX between MathJax's delimiters, on one line.

    A second line would take up a quote's ">", or be read as a list or a heading.
    """
    source = "".join(map(str, element.find_all(string=True, recursive=False)))
    return " ".join(source.strip()[2:-2].split())


class Converter(MarkdownConverter):
    """markdownify calls `convert_<tag>` with an element and its converted content."""

    def escape(self, text: str, parent_tags: set[str]) -> str:
        return re.sub(r"[\\`*_$<|~]", r"\\\g<0>", text)

    def convert_a(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        if "headerlink" in classes(el):
            return ""
        # A notebook can be anywhere, so a relative link would lead nowhere.
        address = str(el.get("href", ""))
        return f"[{text}](<{address}>)" if urlsplit(address).scheme else text

    def convert_span(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return f"${formula(el)}$" if "math" in classes(el) else text

    def convert_div(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        if "math" in classes(el):
            number = el.select_one(".eqno")
            tag = rf" \tag{{{number.text.strip('()#')}}}" if number else ""
            return block(f"$${formula(el)}{tag}$$")
        if "admonition" in classes(el):
            return quote(text)
        return block(text)

    def convert_p(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        if {"admonition-title", "rubric"} & {*classes(el)}:
            text = f"**{text.strip()}**"
        return text if "_inline" in parent_tags else block(text)

    def convert_pre(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        wrapper = el.find_parent(class_=re.compile("^highlight-"))
        names = [name for name in classes(wrapper) if name.startswith("highlight-")]
        language = names[0].removeprefix("highlight-") if names else ""
        return block(f"```{language}\n{el.text.rstrip()}\n```")

    def convert_figure(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return block(text)

    def convert_figcaption(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return quote(text)

    def convert_details(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return block(f"<details>\n{text.strip()}\n\n</details>")

    def convert_summary(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        # Jupyter typesets formulas here, but reads no Markdown.
        title = re.sub(r"\\[()]", "$", el.text.strip())
        return block(f"<summary><b>{title}</b></summary>")

    # Jupyter has no definition lists.
    def convert_dt(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return block(f"**{text.strip()}**")

    def convert_dd(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return block(text)

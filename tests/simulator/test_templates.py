"""Templates, against Jinja2 itself."""

import jinja2
import pytest

from nrsa_cli.simulator.placeholders import written_values
from nrsa_cli.simulator.templates import Template

VALUES = {"m": "cu", "n": 2}


def filled(text, folder):
    (folder / "deck.in").write_bytes(text.encode())
    return Template(folder / "deck.in", list(VALUES), False).fill(written_values(VALUES, ())).decode()


@pytest.mark.parametrize(
    "text",
    [
        'rho={{ {"steel": 7850, "cu": 8960}[m] }}\n',
        '{{ "}}" ~ m }} {{ {"a": {"b": n}}["a"]["b"] }}\n',
        "{% for i in range(n) -%}\n  line {{ i }}\n{% endfor -%}\nend\n",
        "a\n{%- raw -%}\n {{ n }} \n{%- endraw %}\nb {{- n -}} c\n",
        "{% if n > 1\n   and m == 'cu' %}yes{% endif %}\n",
        "{% if n > 5 %}{% set k = 1 %}{% else %}{% set k = 2 %}{% endif %}{{ k }}\n",
        "{% if m == '%}' %}a{% else %}b{% endif %}\n",
    ],
)
def test_a_template_is_filled_as_jinja_fills_it(text, tmp_path):
    assert filled(text, tmp_path) == jinja2.Template(text, keep_trailing_newline=True).render(VALUES)


@pytest.mark.parametrize("other", ["{{1, 2}, {3, 4}}", "a {# b", "${#list}", "x = {a: {b: 1}}", "100{%"])
def test_a_decks_other_braces_pass_through(other, tmp_path):
    assert filled(f"{other}\n{{{{ n }}}}\n", tmp_path) == f"{other}\n2\n"

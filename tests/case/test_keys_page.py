from ieng.case.case_file import CaseFile
from ieng.messages import nested_section
from tests.case.keys_page import PAGE, keys, page


def sections(model):
    yield model
    for field in model.model_fields.values():
        if inner := nested_section(field.annotation):
            yield from sections(inner)


def test_the_reference_is_up_to_date_and_gives_the_meaning_of_every_key():
    text = PAGE.read_text(encoding="utf-8")
    assert text == page(), "run python -m tests.case.keys_page"
    for model in sections(CaseFile):
        for name, field in keys(model).items():
            start = field.description.partition(" Default:")[0][:30]
            assert any(f"`{name}`" in line and start in line for line in text.splitlines()), name

from rpce_adapters.definition.preview import preview


def test_preview_shows_the_filled_lines_and_the_rounding(rig):
    rig.write("deck", b"title\r\nE = {{x:.2f}} \xe9\r\nn = {{run}}, {{x:.12e}}\r\n")
    shown = preview(rig.setup(command="solve {{x}}", templates=["deck"]), 4, {"x": 2.0})
    assert shown.command == "solve 2.0"
    assert shown.lines == ["deck:2: E = 2.00 \ufffd", "deck:3: n = 4, 2.000000000000e+00"]
    assert [warning.split(" rounds")[0] for warning in shown.warnings] == ["deck:2: {{x:.2f}}"]


def test_preview_reports_a_refusal(rig):
    shown = preview(rig.setup(command="solve {{x:.4f}}"), 1, {"x": 3e-9})
    assert "rounds the value to zero" in shown.warnings[0]

from gpuhydro.cli import text


def test_a_table_keeps_a_users_text_whole_and_aligned_in_a_narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("FORCE_COLOR", "1")
    long = "word " * 60 + "end"
    listed = [
        {"name": "[red]a[/]", "kind": ":smile:", "best_known_cost": None, "description": long},
        {"name": "水道\x1b\n", "kind": "", "best_known_cost": 419_000, "description": "x"},
    ]
    assert text.problems(listed).split("\n") == [
        "Name       Kind     Best known  Description",
        "[red]a[/]  :smile:              " + long,
        "水道                   419,000  x",
    ]

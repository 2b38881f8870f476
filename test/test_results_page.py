from benchmarks import papers


def test_the_table_beside_the_papers_is_current():
    assert papers.table() in papers.PAGE.read_text(), "run `make docs`"

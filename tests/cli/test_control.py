from tests.support.rot import Story, at, works


def test_forget_says_that_it_leaves_warc_files_alone(tmp_path):
    story = Story(tmp_path / "crawl.db")
    story.tell(works("/", "/a", "/b"), works("/a"), works("/b"))
    assert "WARC" not in story.run("forget", at("/a")).err
    story.configure('[crawl]\nwarc = "archive"')
    assert "archive were left as they are" in story.run("forget", at("/b")).err

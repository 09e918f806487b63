import pytest


@pytest.fixture
def replay(cli, tmp_path):
    """Each keyword is an option that names a file, and the file's content."""

    def run(*words, **files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
            words += (f"--{name}", tmp_path / name)
        return cli("replay", *words)

    return run

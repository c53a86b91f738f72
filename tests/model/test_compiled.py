import numba
import pytest

from pp_droopcert._model.compiled import compiled


def double(x):
    return 2 * x


def test_the_code_is_cached_where_a_folder_can_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiled()(double)(4) == 8
    assert list(tmp_path.rglob("*.nbi"))


def test_without_a_writable_folder_it_is_only_compiled(monkeypatch):
    def refuse(*args, **options):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(double)
    assert compiled(nogil=True)(double)(4) == 8

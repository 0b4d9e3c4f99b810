import pytest

from fuses_ros.media.writing import VideoWriter

from .images import blobs


def test_a_video_that_did_not_reach_the_disk_is_told(tmp_path):
    path = tmp_path / "lost.avi"
    told = pytest.raises(OSError, match=r"lost\.avi: was not written whole")
    with told, VideoWriter(path, rate=10) as video:
        video.write(blobs())
        path.unlink()


def test_that_check_does_not_hide_the_error_that_stopped_the_writing(tmp_path):
    path = tmp_path / "lost.avi"
    with pytest.raises(ValueError, match="the cause"), VideoWriter(path, rate=10) as video:
        video.write(blobs())
        path.unlink()
        raise ValueError("the cause")

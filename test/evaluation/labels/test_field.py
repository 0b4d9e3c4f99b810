"""Strokes that count from one, CVAT's own XML, Cityscapes' ids, and lists as people type them."""

import cv2
import numpy as np
import pytest

from fuses_ros.evaluation.labels.class_files import read_class_list
from fuses_ros.evaluation.labels.datasets import open_dataset
from fuses_ros.vision.render.palettes import preset

from ...cli.test_labels import picture, save
from .test_shapes import MODEL, RIGHT, bands, names_in, refusal, write

CITY = list(preset("cityscapes"))


@pytest.mark.parametrize(
    "text",
    [
        "name\npath\nlawn",
        "Classes:\n- path\n- lawn",
        "name,description\npath,where we drive\nlawn,grass",
        "Our garden\nname;drivable\npath;1\nlawn;0",
        "notes,class\nflat,path\n,lawn",
        "1. path\n2. lawn",
        "0. path\n1. lawn",
        "* path\n* lawn",
        "path  # drivable, 1 m wide\nlawn // costly",
        "path, lawn",
        'sep=,\nname,notes\npath,"flat\nand dry"\nlawn,',
        "My classes:\npath\nlawn",
        "Garden\n======\npath\nlawn",
        "// classes\n0 - path\n1 - lawn",
        "classes = ['path', 'lawn']",
        "class,name\n0,path\n1,lawn",
        "label,description\n0,path\n# 5,pond\n1,lawn",
        "classes: [path, lawn]",
        "| id | name |\n|---|---|\n| 0 | path |\n| 1 | lawn |",
    ],
)
def test_a_typed_list(tmp_path, text):
    listed = read_class_list(write(tmp_path / "classes.txt", text))
    assert (listed.names, listed.values) == (["path", "lawn"], [0, 1])


@pytest.mark.parametrize(
    "text", ["#,name\n7,label\n5,cap", "name,gray\nlabel,7\ncap,5", "label,7\ncap,5"]
)
def test_a_table_keeps_its_numbers(tmp_path, text):
    assert read_class_list(write(tmp_path / "classes.csv", text))[:2] == (["label", "cap"], [7, 5])


@pytest.mark.parametrize("names", [["wall", "label, tag", "door"], ["lane #1", "C#", "-1 floor"]])
def test_names_that_only_look_like_marks_stay(tmp_path, names):
    assert read_class_list(write(tmp_path / "classes.txt", "\n".join(names))).names == names


def thin_marks(folder, are_things):
    """Lines of 1 and 2 on 0, which the photo shows only if they are things."""
    marks = np.zeros((120, 160), np.uint8)
    for value in 1, 2:
        cv2.line(marks, (20, 40 * value), (140, 40 * value + 9), value, 3)
    cv2.circle(marks, (30, 15), 12, 1, -1)
    photo = (
        np.random.default_rng(0).normal(100, 8, (120, 160, 3)) + 50 * are_things * marks[..., None]
    )
    cv2.imwrite(str(folder / "x.png"), photo.astype(np.uint8))
    cv2.imwrite(str(folder / "x_Labels.png"), marks)
    return marks


@pytest.mark.parametrize("model", [[], ["path", "lawn"], ["path", "lawn", "pond"]])
def test_strokes_on_zero_are_no_class_of_zero(tmp_path, model):
    marks = thin_marks(tmp_path, are_things=False)
    assert "give --first-label 1" in refusal(tmp_path, model)
    dataset = open_dataset(tmp_path, model, first_label=1)
    dataset.check_numbering()
    np.testing.assert_array_equal(
        dataset.read(0)[1], np.where(marks, marks - 1, len(dataset.classes))
    )


@pytest.mark.parametrize(("are_things", "options"), [(True, {}), (False, {"first_label": 0})])
def test_thin_things_keep_their_background(tmp_path, are_things, options):
    marks = thin_marks(tmp_path, are_things)
    np.testing.assert_array_equal(names_in(tmp_path, **options), np.array(MODEL)[marks])


@pytest.mark.parametrize("given", ["", "training", "training/image_2"])
@pytest.mark.parametrize("ids", [(7, 21, 26, 4), (7, 19, 8, 20)])
def test_cityscapes_ids_under_other_names(tmp_path, given, ids):
    picture(tmp_path / "training/image_2/000000_10.png")
    for kind in "semantic", "semantic_rgb", "instance":
        save(tmp_path / f"training/{kind}/000000_10.png", np.uint8([np.repeat(ids, 16)] * 48))
    names = {4: "-", 7: "road", 8: "sidewalk", 19: "traffic light", 20: "traffic sign"}
    right = [(names | {21: "vegetation", 26: "car"})[value] for value in ids]
    assert "give --classes cityscapes-ids " in refusal(tmp_path / given, CITY)
    for classes in "cityscapes-ids", "cityscapes":
        assert bands(tmp_path / given, CITY, classes=classes) == right


META = """<meta><task><labels><label><name>moss</name><color>#00ff00</color></label>
<label><name>ice</name><color>#0000ff</color></label></labels>
<original_size><width>64</width><height>48</height></original_size></task></meta>"""
MOSS = '<polygon label="moss" z_order="0" points="32.0,0.0;63.0,0.0;63.0,47.0;32.0,47.0" {}/>'
ICE = '<mask label="ice" z_order="1" rle="0, 768" left="48" top="0" width="16" height="48" {}/>'


def cvat(folder, body, name="x.png"):
    picture(folder / "images" / name)
    text = f'<?xml version="1.0" encoding="utf-8"?>\n<annotations>{META}{body}</annotations>'
    return write(folder / "annotations.xml", text)


def image(*shapes, name="x.png", more=""):
    inner = "".join(shape.format("") for shape in shapes)
    return f'<image id="0" name="{name}" width="64" height="48" {more}>{inner}</image>'


@pytest.mark.parametrize("given", ["", "images", "annotations.xml"])
def test_cvats_layers_decide(tmp_path, given):
    cvat(tmp_path, image(ICE, MOSS, '<tag label="day"/>') + image(MOSS, name="gone.png"))
    assert bands(tmp_path / given) == RIGHT
    dataset = open_dataset(tmp_path / given)
    assert dataset.classes == ["moss", "ice"] and "left out 1 image" in dataset.notes[1]
    assert dataset.colors.tolist() == [[0, 255, 0], [0, 0, 255]]


def test_cvats_brush_and_ellipse(tmp_path):
    mask = '<mask label="ice" rle="1, 3, 2" left="5" top="7" width="3" height="2"/>'
    ellipse = '<ellipse label="moss" cx="40" cy="24" rx="20" ry="5" rotation="45"/>'
    cvat(tmp_path, image(mask, ellipse))
    names = names_in(tmp_path)
    assert np.argwhere(names == "ice").tolist() == [[7, 6], [7, 7], [8, 5]]
    down, across = np.indices(names.shape) - np.array([24, 40])[:, None, None]
    inside = ((across + down) / 20) ** 2 + ((down - across) / 5) ** 2 <= 2
    assert ((names == "moss") & inside).sum() / ((names == "moss") | inside).sum() > 0.85


def test_cvats_export_for_video(tmp_path):
    gone = ICE.replace('left="48"', 'left="0"').format('frame="3" outside="1"')
    tracks = (("moss", MOSS.format('frame="3"')), ("ice", ICE.format('frame="3"') + gone))
    body = "".join(f'<track label="{name}">{shapes}</track>' for name, shapes in tracks)
    cvat(tmp_path, body, "frame_000003.PNG")
    assert bands(tmp_path) == RIGHT


def test_cvats_project_has_a_subset_to_score_and_one_to_learn(tmp_path):
    body = image(MOSS, more='subset="Train"') + image(MOSS, ICE, more='subset="Validation"')
    for subset in "Train", "Validation":
        cvat(tmp_path, body, f"{subset}/x.png")
    assert bands(tmp_path) == RIGHT and bands(tmp_path, []) == ["-", "-", "moss", "moss"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (image(ICE.replace("768", "700")), "do not add up"),
        (image(MOSS.replace("points", "corners")), "has no 'points'"),
        (image('<box label="ice" xtl="1" ytl="1" xbr="9" ybr="9"/>'), "only boxes"),
        (image(MOSS, name="other.png"), "none of its 1 images"),
        ("<image>", "is not XML"),
        ('<!ENTITY a "b">', "declares entities"),
    ],
)
def test_a_faulty_cvat_file_is_named(tmp_path, body, words):
    file = cvat(tmp_path, body)
    assert f"{file}: " in (said := refusal(tmp_path)) and words in said

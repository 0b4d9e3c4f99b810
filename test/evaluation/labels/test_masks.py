"""Class lists, simulators' label images, photos with an EXIF turn, and sets without a model."""

import json
from functools import partial

import numpy as np
import pytest
from PIL import Image, ImageOps

from fuses_ros.evaluation.labels.class_files import read_class_list
from fuses_ros.evaluation.labels.datasets import open_dataset
from fuses_ros.vision.render import palettes

from ...cli.test_labels import COLORS, NAMES, TRUTH, picture, save
from .test_shapes import MODEL, RIGHT, bands, coco_file, labelme, names_in, refusal, write

CITY = list(palettes.preset("cityscapes"))
BANDS = ["rock", "rock", "moss", "ice"]
LISTED = [(0, "void", (0, 0, 0)), (3, "dry grass", (10, 100, 10)), (7, "lane 2", (20, 130, 250))]


@pytest.mark.parametrize(
    ("heading", "line", "has"),
    [
        ("", "{n} {name} {r} {g} {b}", "values colors"),
        ("# id name r g b a", "{n}\t{name}\t{r}\t{g}\t{b}\t255", "values colors"),
        ("id name r g b", "{n} {r} {g} {b} {name}", "values colors"),
        ("", '  {n}  {r} {g} {b}  1 1 1  "{name}"', "values colors"),
        ("", "{name} {n} {r} {g} {b}", "values colors"),
        ("", "{n},{name},{r},{g},{b}", "values colors"),
        ("", "{n}: {name} ({r}, {g}, {b})", "values colors"),
        ("", "{n} {name} #{hex}", "values colors"),
        ("class_name,label_key,has_instance,hex", "{name},{n},0,#{hex}", "values colors"),
        ("My classes\nID;Name;Color", '{n};{name};"({r}, {g}, {b})"', "values colors"),
        ("label,name,rgb", "{n},{name},{r},{g},{b}", "values colors"),
        ("", "{name} {r} {g} {b}", "colors"),
        ("", "{name} {r} {g} {b} 255", "colors"),
        ("", "{r} {g} {b}\t{name}", "colors"),
        ("", "{name}:{r},{g},{b}::", "colors"),
        ("", "{name}: {r}, {g}, {b}", "colors"),
        ("", "{n}: {name}", "values"),
        ("", "{name} = {n}", "values"),
        ("", "{name}", ""),
    ],
)
def test_lists_with_a_line_for_each_class(tmp_path, heading, line, has):
    rows = [
        line.format(n=n, name=name, r=r, g=g, b=b, hex=bytes((r, g, b)).hex())
        for n, name, (r, g, b) in LISTED
    ]
    values, names, colors = map(list, zip(*LISTED, strict=True))
    for file in ("a.txt", "a.csv"):
        assert read_class_list(write(tmp_path / file, "\r\n".join([heading, *rows])))[:3] == (
            names,
            values if "values" in has else [0, 1, 2],
            colors if "colors" in has else None,
        )


@pytest.mark.parametrize(
    ("tree", "has"),
    [
        ([{"id": n, "name": name, "color": c} for n, name, c in LISTED], "values colors"),
        ({n: {"name": name, "rgb": c} for n, name, c in LISTED}, "values colors"),
        ([{n: name for n, name, _ in LISTED}, {n: c for n, _, c in LISTED}], "values colors"),
        (
            {
                "classes": [
                    {"title": m, "color": f"#{bytes(c).hex()}", "id": 900 + n} for n, m, c in LISTED
                ]
            },
            "colors",
        ),
        ({name: c for _, name, c in LISTED}, "colors"),
        ({f"#{bytes(c).hex()}": name for _, name, c in LISTED}, "colors"),
        ({name: n for n, name, _ in LISTED}, "values"),
        ([{"id": float(n), "label": name} for n, name, _ in LISTED], "values"),
        ({"names": {n: name for n, name, _ in LISTED}}, "values"),
        ({"names": [m for _, m, _ in LISTED], "label_mapping": {0: 0, 3: 1, 7: 2}}, "values"),
    ],
)
def test_lists_in_json_and_yaml(tmp_path, tree, has):
    values, names, colors = map(list, zip(*LISTED, strict=True))
    for file in ("a.json", "a.yaml"):
        assert read_class_list(write(tmp_path / file, json.dumps(tree)))[:3] == (
            names,
            values if "values" in has else [0, 1, 2],
            colors if "colors" in has else None,
        )


def test_names_that_hold_numbers_and_faulty_lists(tmp_path):
    for names in ["lane 1", "lane 2"], ["20 km/h", "30 km/h", "stop"], ["car (parked)", "3d"]:
        assert read_class_list(write(tmp_path / "a.txt", "\n".join(names))).names == names
    for text, cause in {
        "0 a 0 0 0\n1 b 1 1 1\n2 c 1 1": "a.txt: line 3: has fewer numbers",
        "0 a 0 0 0\n1 b 1 1 300": "line 2: '300' is not a whole number",
        "0 a\n0 b": "one value to two classes",
    }.items():
        with pytest.raises(ValueError, match=cause):
            read_class_list(write(tmp_path / "a.txt", text))


@pytest.mark.parametrize("held", ["colours", "numbers"])
def test_a_list_of_numbers_and_colours_given_or_found(tmp_path, held):
    picture(tmp_path / "trail/images/x.png")
    values = np.uint8([4, 9, 2])
    save(tmp_path / "trail/labels/x.png", (COLORS if held == "colours" else values)[TRUTH])
    rows = [f"{values[n]} {NAMES[n]} {' '.join(map(str, COLORS[n]))}" for n in (2, 0, 1)]
    listed = write(
        tmp_path / "set-colormap.txt", "\n".join(["0 void 0 0 0", *rows, "11 ice 9 9 9"])
    )
    assert bands(tmp_path / "trail", NAMES, classes=str(listed)) == BANDS
    assert bands(tmp_path / "trail", NAMES) == BANDS
    dataset = open_dataset(tmp_path / "trail")
    assert dataset.classes == ["ice", "rock", "moss"]
    np.testing.assert_array_equal(dataset.colors, COLORS[[2, 0, 1]])


def test_a_list_that_lacks_the_models_background_is_not_taken_unasked(tmp_path):
    picture(tmp_path / "images/x.png"), save(tmp_path / "labels/x.png", TRUTH)
    write(tmp_path / "classes.txt", "moss\nice")
    assert bands(tmp_path) == RIGHT


@pytest.mark.parametrize("channel", range(3))
def test_numbers_in_one_channel(tmp_path, channel):
    picture(tmp_path / "rgb/x.png")
    pixels = np.zeros((48, 64, 4), np.uint8)
    pixels[..., channel], pixels[..., 3] = TRUTH, 255
    save(tmp_path / "semantic/x.png", pixels)
    assert bands(tmp_path, NAMES) == BANDS
    assert bands(tmp_path, ()) == ["class_0", "class_0", "class_1", "class_2"]


@pytest.mark.parametrize(
    ("pixels", "given"),
    [
        ([[1, 0, 0], [24, 0, 0], [14, 0, 0], [20, 0, 0]], None),
        ([[1, 90, 7], [24, 3, 200], [14, 77, 1], [20, 5, 5]], None),
        ([[7, 0, 0], [6, 0, 0], [10, 0, 0], [19, 0, 0]], None),
        ([[128, 64, 128], [157, 234, 50], [0, 0, 142], [110, 190, 160]], "carla"),
    ],
    ids=["tags", "instances", "0.9.13", "palette"],
)
def test_carla(tmp_path, pixels, given):
    picture(tmp_path / "CameraRGB/x.png")
    save(tmp_path / "CameraSeg/x.png", np.uint8(pixels).repeat(16, 0)[None].repeat(48, 0))
    assert bands(tmp_path, CITY, classes=given) == ["road", "road", "car", "-"]
    if given:
        assert bands(tmp_path, (), classes=given) == ["road", "road line", "car", "static"]


@pytest.mark.parametrize("panoptic", [False, True])
def test_gazebo(tmp_path, panoptic):
    for number in ("0000000", "0000001"):
        picture(tmp_path / f"images/image_{number}.png")
        planes = [2 - TRUTH, 0 * TRUTH, TRUTH] if panoptic else [TRUTH] * 3
        save(tmp_path / f"labels_maps/labels_{number}.png", np.dstack(planes))
        save(tmp_path / f"colored_maps/colored_{number}.png", COLORS[TRUTH])
    assert bands(tmp_path, index=1) == RIGHT


def test_frames_are_paired_by_number_only_if_all_numbers_agree(tmp_path):
    for number in range(2):
        picture(tmp_path / f"images/rgb_{number}.png")
        save(tmp_path / f"labels/seg_{number + 1}.png", TRUTH)
    assert "has no labels for rgb_0.png" in refusal(tmp_path)


def test_an_array_of_labels(tmp_path):
    picture(tmp_path / "images/x.png"), (tmp_path / "labels").mkdir()
    np.save(tmp_path / "labels/x.npy", np.int64(TRUTH)[..., None])
    assert bands(tmp_path) == RIGHT
    np.save(tmp_path / "labels/x.npy", np.array([None]))
    assert "x.npy" in refusal(tmp_path)


@pytest.mark.parametrize("folders", [(".", "."), ("rgb", "semantic_segmentation")])
@pytest.mark.parametrize("form", ["colours", "ids", "ids as bytes"])
def test_isaac_sims_legend_may_change_with_each_frame(tmp_path, folders, form):
    for frame, ids in enumerate([np.uint8([1, 2, 3]), np.uint8([0, 3, 2])]):
        picture(tmp_path / folders[0] / f"rgb_000{frame}.png")
        rgba = np.uint8([[0, 0, 0, 0], [0, 0, 0, 255], [33, 243, 3, 255], [240, 4, 111, 255]])
        table = {"colours": rgba, "ids": np.arange(4, dtype=np.uint16)}.get(form)
        table = np.uint8([[n, 0, 0, 0] for n in range(4)]) if table is None else table
        stem = tmp_path / folders[1] / "semantic_segmentation"
        save(stem.with_name(f"{stem.name}_000{frame}.png"), table[ids][TRUTH])
        keys = [str(tuple(rgba[n].tolist()) if form == "colours" else n) for n in ids]
        names = ("UNLABELLED", "BACKGROUND")[frame], "moss", "ice"
        legend = {key: {"class": name} for key, name in zip(keys, names, strict=True)}
        write(stem.with_name(f"{stem.name}_labels_000{frame}.json"), legend)
    assert bands(tmp_path) == bands(tmp_path, index=1) == RIGHT
    assert (open_dataset(tmp_path).colors is None) == (form != "colours")


def test_unitys_solo(tmp_path):
    folder, mask = tmp_path / "sequence.0", "step0.camera.semantic segmentation.png"
    picture(folder / "step0.camera.png"), save(folder / mask, COLORS[TRUTH])
    listed = [{"labelName": NAMES[n], "pixelValue": [*COLORS[n].tolist(), 255]} for n in (1, 2)]
    kind = "type.unity.com/unity.solo.SemanticSegmentationAnnotation"
    annotations = [{"@type": "boxes"}, {"@type": kind, "filename": mask, "instances": listed}]
    capture = {"filename": "step0.camera.png", "annotations": annotations}
    write(folder / "step0.frame_data.json", {"captures": [capture]})
    assert bands(tmp_path) == RIGHT
    np.testing.assert_array_equal(open_dataset(tmp_path).colors, COLORS[[2, 1]])


def turned(path, pixels, orientation):
    """Save the pixels with this tag, and return them as Pillow shows them."""
    path.parent.mkdir(exist_ok=True)
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(pixels).save(path, exif=exif)
    return np.array(ImageOps.exif_transpose(Image.open(path)))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("width", [48, 64])
@pytest.mark.parametrize("drawn", ["stored", "shown", "stored, with the tag"])
def test_masks_of_a_photo_with_an_exif_turn(tmp_path, orientation, width, drawn):
    stored = np.zeros((48, width), np.uint8)
    stored[3:11, 4:30], stored[18:34, 34:42] = 1, 2
    turned(tmp_path / "images/x.jpg", np.uint8(255 * np.eye(3))[stored], orientation)
    shown = turned(tmp_path / "labels/x.png", stored, orientation)
    if "tag" not in drawn:
        save(tmp_path / "labels/x.png", stored if drawn == "stored" else shown)
    np.testing.assert_array_equal(names_in(tmp_path), np.array(MODEL)[shown])


def test_the_rest_of_a_set_tells_how_a_half_turn_was_labelled(tmp_path):
    blank = np.zeros((48, 64, 3), np.uint8)
    turned(tmp_path / "images/a.jpg", blank, 3), save(tmp_path / "labels/a.png", TRUTH)
    assert bands(tmp_path) == RIGHT and "EXIF" in open_dataset(tmp_path, MODEL).notes[0]
    turned(tmp_path / "images/b.jpg", blank, 6), save(tmp_path / "labels/b.png", TRUTH)
    assert bands(tmp_path) == RIGHT[::-1] and not open_dataset(tmp_path, MODEL).notes


@pytest.mark.parametrize("tool", [labelme, partial(coco_file, name="x.jpg")])
def test_shapes_that_were_drawn_on_the_stored_pixels(tmp_path, tool):
    turned(tmp_path / "x.jpg", np.zeros((48, 64, 3), np.uint8), 6)
    tool(tmp_path / "x.json")
    assert names_in(tmp_path)[8::16, 24].tolist() == RIGHT


@pytest.mark.parametrize("listed", [None, "rock\nmoss", "0 rock 0 0 0\n1 moss 255 255 255"])
def test_clicks_are_read_without_a_model(tmp_path, listed):
    """Class 1 occurs only in a file that a sample of a hundred would miss."""
    labels, options = np.full((24, 24), 255, np.uint8), {}
    if listed:
        options["classes"] = str(write(tmp_path / "list.txt", listed))
    for number in range(150):
        labels[3, 4] = number == 1
        (
            save(tmp_path / f"images/{number}.png", labels),
            save(tmp_path / f"labels/{number}.png", labels),
        )
    dataset = open_dataset(tmp_path, **options)
    assert dataset.classes == (["rock", "moss"] if listed else ["class_0", "class_1"])
    for number in range(2):
        truth = dataset.read(number)[1]
        assert truth[3, 4] == number and np.count_nonzero(truth == 2) == truth.size - 1
        dataset.check_numbering()


def test_masks_without_a_model_or_a_list(tmp_path):
    picture(tmp_path / "images/x.png")
    save(tmp_path / "labels/x.png", np.uint8([0, 255, 0])[TRUTH])
    assert bands(tmp_path, ()) == ["class_0", "class_0", "class_1", "class_0"]
    save(tmp_path / "labels/x.png", COLORS[TRUTH])
    assert bands(tmp_path, ()) == ["#0a141e", "#0a141e", "#fa3253", "#34d1b7"]
    save(tmp_path / "labels/x.png", 0 * TRUTH + 255)
    assert "label no pixel" in refusal(tmp_path, ())

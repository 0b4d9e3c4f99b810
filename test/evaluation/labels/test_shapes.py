"""labelme's, COCO's and Ultralytics' files, in the places where their tools put them."""

import base64
import io
import json
from itertools import groupby

import numpy as np
import pytest
from PIL import Image
from pycocotools import mask as coco

from fuses_ros.cli import main
from fuses_ros.evaluation.labels.datasets import open_dataset

from ...cli.test_labels import TRUTH, picture, save
from ...graphs import RAW, pixel_classifier

MODEL = ["background", "moss", "ice"]  # as the bands of `TRUTH` are
RIGHT = ["background", "background", "moss", "ice"]
MOSS, ICE = ([[x, 0], [x + 16, 0], [x + 16, 48], [x, 48]] for x in (32, 48))


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def names_in(folder, model=MODEL, index=0, **options):
    dataset = open_dataset(folder, model, **options)
    dataset.check_numbering()
    return np.array([*dataset.classes, "-"])[dataset.read(index)[1]]


def bands(folder, model=MODEL, **options):
    return names_in(folder, model, **options)[24, 8::16].tolist()


def refusal(folder, model=MODEL, **options):
    with pytest.raises(ValueError) as caught:
        bands(folder, model, **options)
    return str(caught.value)


def png_text(pixels):
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
    return base64.b64encode(file.getvalue()).decode()


def labelme(path, shapes=None, **more):
    shapes = shapes or [{"label": "moss", "points": MOSS}, {"label": "ice", "points": ICE}]
    stated = {"imagePath": "x.png", "imageData": None, "imageHeight": 48, "imageWidth": 64}
    return write(path, {"version": "5.5.0", "shapes": shapes, **stated, **more})


def coco_file(path, name="x.png", objects=None, **more):
    objects = objects or [(7, [np.ravel(MOSS).tolist()]), (3, [np.ravel(ICE).tolist()])]
    content = {
        "images": [{"id": 5, "file_name": name, "height": 48, "width": 64}],
        "categories": [
            {"id": 0, "name": "project", "supercategory": "none"},
            {"id": 7, "name": "moss", "supercategory": "project", "color": "#00ff00"},
            {"id": 3, "name": "ice", "supercategory": "project", "color": [0, 0, 255]},
        ],
        "annotations": [
            {"image_id": 5, "category_id": key, "segmentation": shape, "bbox": [0, 0, 16, 48]}
            for key, shape in objects
        ],
    }
    return write(path, content | more)


def yolo_file(path, objects=((0, MOSS), (1, ICE))):
    lines = ([n, *np.divide(points, (64, 48)).ravel()] for n, points in objects)
    return write(path, "\r\n".join(" ".join(map(str, line)) for line in lines))


def a_set(folder, tool):
    picture(folder / "images/x.png")
    if tool == "ultralytics":
        write(folder / "data.yaml", "names: [moss, ice]")
        yolo_file(folder / "labels/x.txt")
    else:
        labelme(folder / "images/x.json") if tool == "labelme" else coco_file(folder / "a.json")
    return folder


TOOLS = pytest.mark.parametrize("tool", ["labelme", "coco", "ultralytics"])


@TOOLS
def test_evaluate_and_tune_take_each_tools_shapes(tmp_path, capsys, tool, _starter):
    model = pixel_classifier(tmp_path / "m.onnx", description=f"{RAW}classes: {MODEL}")
    folder = a_set(tmp_path / "set", tool)
    assert main(["evaluate", str(folder), "--quick", "--json", "--model", str(model)]) == 0
    assert json.loads(capsys.readouterr().out)["results"]["default"]["miou"] > 97
    if tool == "ultralytics":
        for name in "yz":
            picture(folder / f"images/{name}.png"), yolo_file(folder / f"labels/{name}.txt")
        output = tmp_path / "tuned.yaml"
        assert main(["tune", str(folder), "--model", str(model), "--output", str(output)]) == 0
        assert "smoothing" in output.read_text()


@TOOLS
def test_what_no_shape_covers(tmp_path, tool):
    folder = a_set(tmp_path, tool)
    assert bands(folder) == RIGHT
    assert bands(folder, ["ice", "car", "moss", "dog", "_background_"])[0] == "_background_"
    assert bands(folder, ["ice", "moss"]) == bands(folder, ()) == ["-", "-", "moss", "ice"]
    dataset = open_dataset(folder)
    dataset.read(0)
    assert dataset.ignored() == {"no shape": 50} and sorted(dataset.classes) == ["ice", "moss"]
    listed = str(write(tmp_path / "list.txt", "ice\nBackground\nrock"))
    assert open_dataset(folder, classes=listed).classes == ["ice", "Background", "rock"]
    assert bands(folder, (), classes=listed) == ["Background", "Background", "-", "ice"]
    assert "--classes has no moss" in open_dataset(folder, classes=listed).notes[-1]


@TOOLS
def test_classes_of_shapes_are_matched_by_name_or_by_a_mapping(tmp_path, tool):
    folder, model = a_set(tmp_path, tool), ["background", "plant", "ice"]
    assert "give a mapping" in refusal(folder, model)
    assert bands(folder, model, mapping=write(tmp_path / "m.txt", "moss: plant"))[2] == "plant"
    dataset = open_dataset(folder, model, mapping=write(tmp_path / "m.txt", "plant: moss"))
    assert [dataset.classes[n] for n in dataset.from_model] == MODEL
    assert "do not apply" in refusal(folder, first_label=1)


@pytest.mark.parametrize(
    ("shape", "inside", "outside"),
    [
        ({"shape_type": "rectangle", "points": [[30, 20], [10, 5]]}, (5, 30), (21, 30)),
        ({"shape_type": "rectangle", "points": MOSS}, (40, 40), (40, 31)),
        ({"shape_type": "circle", "points": [[20, 20], [26, 28]]}, (20, 29), (28, 28)),
        ({"shape_type": "line", "points": [[0, 20], [60, 20]]}, (24, 30), (27, 30)),
        ({"shape_type": "linestrip", "points": [[0, 9], [40, 9], [40, 40]]}, (30, 43), (25, 20)),
        ({"shape_type": "point", "points": [[20.5, 20]]}, (20, 24), (20, 27)),
        ({"shape_type": None, "points": [[-9, -9], [99, -9], [-9, 70]]}, (0, 0), (47, 63)),
        (
            {
                "shape_type": "mask",
                "points": [[10, 5], [12, 6]],
                "mask": png_text(np.uint8([[0, 0, 1], [1, 0, 0]])),
            },
            (5, 12),
            (5, 10),
        ),
    ],
)
def test_each_of_labelmes_shapes(tmp_path, shape, inside, outside):
    picture(tmp_path / "x.png")
    labelme(tmp_path / "x.json", [{"label": "moss", **shape}])
    found = names_in(tmp_path)
    assert (found[inside], found[outside]) == ("moss", "background")


def test_labelme_paints_in_order_and_leaves_out_what_it_has_not_seen(tmp_path):
    picture(tmp_path / "x.png"), picture(tmp_path / "y.png")
    whole = [[0, 0], [64, 0], [64, 48], [0, 48]]
    drawn = ("moss", MOSS), ("Ice", whole), ("__ignore__", ICE), ("_background_", MOSS)
    labelme(tmp_path / "x.json", [{"label": name, "points": points} for name, points in drawn])
    assert bands(tmp_path) == ["Ice", "Ice", "background", "-"]
    assert open_dataset(tmp_path).notes == ("left out 1 image for which labelme saved no file",)
    assert "have no names" in refusal(tmp_path, ["background", "class_0", "class_1"])
    write(tmp_path / "labels.txt", "__ignore__\n_background_\nmoss\nIce\nrock")
    assert open_dataset(tmp_path).classes == ["_background_", "moss", "Ice", "rock"]


@pytest.mark.parametrize(
    ("image", "file", "stated"),
    [
        ("x.png", "x.json", {"imagePath": "its old name.png"}),
        ("images/x.png", "annotations/a.json", {"imagePath": "..\\images\\x.png"}),
        ("monday/x.png", "monday/x.json", {}),
        (None, "x.json", {"imageData": png_text(np.zeros((48, 64, 3), np.uint8))}),
    ],
)
def test_labelmes_image_is_found(tmp_path, image, file, stated):
    if image:
        picture(tmp_path / image)
    labelme(tmp_path / file, **stated)
    assert bands(tmp_path) == RIGHT


@pytest.mark.parametrize(
    ("image", "file", "name", "given"),
    [
        ("JPEGImages/x.png", "annotations.json", "JPEGImages\\x.png", ""),
        ("valid/x.png", "valid/_annotations.coco.json", "x.png", ""),
        ("images/default/a/x.png", "annotations/instances_default.json", "a/x.png", ""),
        ("val2017/x.png", "annotations/instances_val2017.json", "x.png", ""),
        ("images/val/x.png", "annotations/val.json", "x.png", "images/val"),
        ("images/val/x.png", "annotations/val.json", "x.png", "annotations/val.json"),
        ("images/x y.png", "result.json", "/data/upload/1/x%20y.png", ""),
    ],
)
def test_cocos_file_and_images_are_found(tmp_path, image, file, name, given):
    picture(tmp_path / image)
    coco_file(tmp_path / file, name)
    if "val" in file:
        coco_file(tmp_path / "annotations/a_train.json", name, [(3, [np.ravel(MOSS).tolist()])])
    assert bands(tmp_path / given) == RIGHT
    dataset = open_dataset(tmp_path / given, MODEL)
    assert dataset.classes == ["background", "ice", "moss"]
    assert dataset.colors.tolist() == [[0, 0, 0], [0, 0, 255], [0, 255, 0]]


@pytest.mark.parametrize("form", ["listed", "compressed"])
def test_cocos_run_lengths(tmp_path, form):
    mask = np.random.default_rng(0).random((48, 64)) < 0.3
    mask[0, 0], mask[:, 9:30] = False, True
    runs = [len(list(run)) for _, run in groupby(mask.T.ravel())]
    if form == "compressed":
        runs = coco.encode(np.asfortranarray(np.uint8(mask)))["counts"].decode()
    picture(tmp_path / "x.png")
    coco_file(tmp_path / "a.json", objects=[(7, {"size": [48, 64], "counts": runs})])
    np.testing.assert_array_equal(names_in(tmp_path) == "moss", mask)


def test_a_neighbouring_sets_file_is_not_taken(tmp_path):
    picture(tmp_path / "x.png"), picture(tmp_path / "other/x.png"), coco_file(tmp_path / "a.json")
    assert "no such folder of labels" in refusal(tmp_path / "other")


def test_cocos_parts_overlaps_and_boxes(tmp_path):
    picture(tmp_path / "x.png")
    left, small = [16, 0, 32, 0, 32, 48, 16, 48], [52, 9, 60, 9, 60, 30, 52, 30]
    objects = [(7, [small]), (3, [left, [1, 1, 2, 2], np.ravel(ICE).tolist()]), (7, [])]
    coco_file(tmp_path / "a.json", objects=objects)
    assert bands(tmp_path) == ["-", "ice", "background", "moss"]
    assert np.count_nonzero(names_in(tmp_path) == "moss") == 8 * 21


def test_cocos_panoptic_form(tmp_path):
    picture(tmp_path / "val2017/x.png")
    ids = np.uint8([[0, 0, 0], [1, 2, 3], [9, 0, 0]])
    save(tmp_path / "annotations/panoptic_val2017/x.png", ids[TRUTH])
    parts = [{"id": 0x030201, "category_id": 7}, {"id": 9, "category_id": 3}]
    listed = [{"image_id": 5, "file_name": "x.png", "segments_info": parts}]
    coco_file(tmp_path / "annotations/panoptic_val2017.json", annotations=listed)
    assert bands(tmp_path) == RIGHT


@pytest.mark.parametrize(
    ("image", "labels", "config"),
    [
        ("images/val", "labels/val", "path: ../gone\nval: images/val\nnames: {0: moss, 1: ice}"),
        ("valid/images", "valid/labels", "val: ../valid/images\nnc: 2\nnames: ['moss', 'ice']"),
        ("images/b/c", "labels/b/c", "val: [images/b]\nnames: [moss, ice]"),
        ("images/b", "labels/b", "train: list.txt\nnames: [moss, ice]"),
        ("images/train", "labels/train", "train: gone.txt\nnames: [moss, ice]"),
        ("images", "labels", None),
        (".", ".", None),
    ],
)
def test_ultralytics_layouts(tmp_path, image, labels, config):
    picture(tmp_path / image / "x.1.png")
    yolo_file(tmp_path / labels / "x.1.txt")
    if config:
        write(tmp_path / "set.yaml", config), write(tmp_path / "list.txt", "./images/b/x.1.png")
        assert bands(tmp_path / "set.yaml", MODEL[::-1]) == RIGHT
    assert bands(tmp_path) == RIGHT


def test_ultralytics_empty_images_overlaps_names_and_splits(tmp_path):
    for name in ("val/x", "val/y", "train/z"):
        picture(tmp_path / f"images/{name}.png")
    yolo_file(tmp_path / "labels/train/z.txt")
    wide = [[16, 0], [64, 0], [64, 48], [16, 48]]
    yolo_file(tmp_path / "labels/val/x.txt", [(0, MOSS), (1, wide), (1, [[8, 24], [16, 48]])])
    assert bands(tmp_path) == ["-", "ice", "moss", "ice"]
    assert bands(tmp_path, index=1) == ["background"] * 4
    assert "1 image without a label file" in open_dataset(tmp_path, MODEL).notes[0]
    assert bands(tmp_path, ()) == ["-", "-", "class_0", "class_1"]
    write(tmp_path / "classes.txt", "ice\nmoss")
    assert bands(tmp_path)[2:] == ["ice", "moss"]
    assert bands(tmp_path, ["background", "class_0", "class_1"])[2:] == ["ice", "moss"]


@pytest.mark.parametrize(
    ("tool", "fault", "cause"),
    [
        ("labelme", {"imageWidth": 32}, "x.json: is 32x48, but its image is 64x48"),
        ("labelme", {"shapes": [{"label": "ice"}]}, "x.json: an entry has no 'points'"),
        ("labelme", {"shapes": [{"label": "ice", "points": [[1e30, 0]] * 3}]}, "within 32768"),
        (
            "labelme",
            {"shapes": [{"label": "ice", "points": ICE, "shape_type": "cuboid"}]},
            "cuboid",
        ),
        ("labelme", {"shapes": 3}, "x.json: an entry is not as its tool writes it"),
        ("coco", {"objects": [(7, [])]}, "a.json: holds only boxes"),
        ("coco", {"objects": [(9, [])]}, "category 9, which is not listed"),
        ("coco", {"name": "gone.png"}, "a.json: none of its 1 images"),
        ("coco", {"objects": [(7, {"size": [48, 64], "counts": [5, 9999]})]}, "do not add up"),
        ("coco", {"objects": [(7, {"size": [48, 64], "counts": "0o"})]}, "do not add up"),
        ("coco", {"objects": [(7, {"size": [48, 64], "counts": "0ooo7"})]}, "a.json: "),
        ("coco", {"objects": [(7, {"size": [9, 9], "counts": [81]})]}, "9x9, unlike its image"),
        ("ultralytics", "0 0.5 0.5 0.1 0.1", "holds only boxes"),
        ("ultralytics", "\n0 3 4 50 4 50 40", "x.txt: line 2: its coordinates must be shares"),
        ("ultralytics", "2 0 0 1 0 1 1", "x.txt: has the class 2, but only 2 are named"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, tool, fault, cause):
    a_set(tmp_path, tool)
    if tool == "labelme":
        labelme(tmp_path / "images/x.json", **fault)
    elif tool == "coco":
        coco_file(tmp_path / "a.json", **fault)
    else:
        write(tmp_path / "labels/x.txt", fault)
    assert cause in refusal(tmp_path)


def test_numbers_that_no_file_names_are_told_of_and_a_sequence_finds_the_sets_file(tmp_path):
    picture(tmp_path / "images/val/day/x.png")
    yolo_file(tmp_path / "labels/val/day/x.txt", ((1, MOSS), (0, ICE)))
    assert "the model's: 0 moss, 1 ice" in " ".join(open_dataset(tmp_path, MODEL).notes)
    write(tmp_path / "set.yaml", "val: images/val\nnames: [ice, moss]\n")
    assert bands(tmp_path / "images/val/day") == RIGHT
    assert not open_dataset(tmp_path, MODEL).notes


@pytest.mark.parametrize(
    ("file", "own", "other"),
    [
        ("train/annotations.json", "train/images", "val/images"),
        ("annotations/instances_night.json", "images/night", "images/day"),
    ],
)
def test_a_coco_file_takes_its_own_images_among_namesakes(tmp_path, file, own, other):
    for folder in own, other:
        picture(tmp_path / folder / "x.png")
    dataset = open_dataset(tmp_path, MODEL, coco_file(tmp_path / file))
    assert [image for image, _ in dataset.pairs] == [tmp_path / own / "x.png"]


def test_an_embedded_image_goes_before_another_files_namesake(tmp_path):
    picture(tmp_path / "x.png")
    labelme(tmp_path / "x.json")
    labelme(tmp_path / "more/x.json", imageData=png_text(np.full((48, 64, 3), 9, np.uint8)))
    dataset = open_dataset(tmp_path, MODEL)
    assert sorted((dataset.read(n)[0] == 9).all() for n in range(2)) == [False, True]


def test_the_mapping_that_an_error_suggests_is_never_a_guess(tmp_path):
    picture(tmp_path / "x.png")
    for name, line in ("black ice", "ice: black ice"), ("snow", "ice: ITS_CLASS_IN_THE_LABELS"):
        shapes = [{"label": "moss", "points": MOSS}, {"label": name, "points": ICE}]
        labelme(tmp_path / "x.json", shapes)
        assert f"`{line}`" in refusal(tmp_path)


@pytest.mark.parametrize(("images", "labels"), [("frames", "truth"), ("images/val", "labels/val")])
def test_sequences_in_subfolders_keep_their_own_labels(tmp_path, images, labels):
    for value, sequence in enumerate(("creek", "park")):
        picture(tmp_path / images / sequence / "1.png")
        save(tmp_path / labels / sequence / "1.png", np.roll(TRUTH, 16 * value, axis=1))
    given = (
        (tmp_path / images, MODEL, tmp_path / labels) if labels == "truth" else (tmp_path, MODEL)
    )
    dataset = open_dataset(*given)
    assert [[path.parent.name for path in pair] for pair in dataset.pairs] == [
        ["creek", "creek"],
        ["park", "park"],
    ]
    np.testing.assert_array_equal(dataset.read(1)[1], np.roll(TRUTH, 16, axis=1))


def test_teaching_tells_of_the_pixels_that_no_shape_covers(tmp_path):
    pytest.importorskip("threadpoolctl")
    from fuses_ros.teaching.labelled import LabelledFolder

    picture(tmp_path / "set/x.png")
    labelme(tmp_path / "set/x.json")
    assert "no shape covers about 50 %" in " ".join(LabelledFolder(tmp_path / "set").notes)
    advised = LabelledFolder(tmp_path / "set", str(write(tmp_path / "c.txt", "\n".join(MODEL))))
    assert not advised.notes and advised.read(0)[1][24, 8::16].tolist() == [0, 0, 1, 2]

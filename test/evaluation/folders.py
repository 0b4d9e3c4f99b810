import cv2


def write_labelled(folder, frames):
    for part in ("images", "labels"):
        (folder / part).mkdir(parents=True)
    for index, (bgr, truth) in enumerate(frames):
        cv2.imwrite(str(folder / "images" / f"f{index}.png"), bgr)
        cv2.imwrite(str(folder / "labels" / f"f{index}.png"), truth)
    return folder

"""Importing this loads the kernels, in the process that `forks` are made of."""

import gc
import threading

import cv2

from .conftest import warm_segmenter

# A fork has none of its parent's threads, and would wait for them.
cv2.setNumThreads(0)
warm_segmenter().stream.close()
gc.collect()
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join(10)
cv2.setNumThreads(-1)
gc.freeze()

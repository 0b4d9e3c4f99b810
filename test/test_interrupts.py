"""A signal ends the work, wherever Python happens to be when it comes."""

import ctypes
import signal
import sys
import time

import llvmlite.binding as llvm
import pytest

from fuses_ros.interrupts import interrupted_by


def send(*_):
    signal.raise_signal(signal.SIGUSR1)


def work():
    for _ in range(3000):
        time.sleep(0.01)


class Sender:
    __del__ = send


@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize("start", [send, Sender, ctypes.CFUNCTYPE(None)(send)])
def test_a_signal_is_not_lost_where_python_drops_exceptions(start, once, monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", (dropped := []).append)
    with pytest.raises(KeyboardInterrupt), interrupted_by(signal.SIGUSR1, once=once):
        start()
        work()
    assert not dropped and sys.unraisablehook == dropped.append
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL


def test_a_signal_waits_for_a_callback_from_llvm_to_end():
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine, ended = llvm.Target.from_default_triple().create_target_machine(), []
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("define void @f() {ret void}"), machine)
    engine.set_object_cache(lambda *_: ended.append(send()))
    with pytest.raises(KeyboardInterrupt), interrupted_by(signal.SIGUSR1):
        engine.finalize_object()
        work()
    assert ended


def test_a_second_signal_does_not_cut_the_cleaning_up_short():
    cleaned = False
    with pytest.raises(KeyboardInterrupt), interrupted_by(signal.SIGUSR1, once=True):
        try:
            send()
        finally:
            send()
            cleaned = True
    assert cleaned

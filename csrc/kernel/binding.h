/* The one piece that knows Python: a list of packets costs a call in all, not a call for each.
 * It is compiled into cffi's module, after Python.h. */
#include "kernel.h"

/* Adds a list and returns the index where it stopped: at full rank, at the end, out of memory, or at an
 * item that is no contiguous buffer. `address` is the id() of a list or tuple that the caller keeps alive. */
static size_t pncd_add_list(pncd_decoder *decoder, const pncd_stats *stats, size_t g, uintptr_t address)
{
    PyGILState_STATE state = PyGILState_Ensure();
    size_t index = 0;
    for (bool added = true; added && stats->innovative < g; index += added) {
        Py_buffer view;
        PyObject *item = PySequence_GetItem((PyObject *)address, (Py_ssize_t)index);
        added = item && PyObject_GetBuffer(item, &view, PyBUF_SIMPLE) == 0;
        if (added) {
            added = pncd_add(decoder, view.buf, (size_t)view.len) != PNCD_NO_MEMORY;
            PyBuffer_Release(&view);
        }
        Py_XDECREF(item);
    }
    PyErr_Clear();
    PyGILState_Release(state);
    return index;
}

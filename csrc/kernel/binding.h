/* The one piece that knows Python: a list of packets costs a call in all, not a call for each.
 * It is compiled into cffi's module, after Python.h. */
#include "kernel.h"

static bool view_item(PyObject *list, size_t index, Py_buffer *view)
{
    PyObject *item = PySequence_GetItem(list, (Py_ssize_t)index);
    const bool viewed = item && PyObject_GetBuffer(item, view, PyBUF_SIMPLE) == 0;
    if (!viewed)
        PyErr_Clear();
    Py_XDECREF(item);
    return viewed;
}

/* The views keep the packets alive and in place while the GIL is released. */
static size_t add_whole_list(pncd_decoder *decoder, PyObject *list)
{
    const size_t count = pncd_whole_count(decoder, (size_t)PySequence_Size(list));
    Py_buffer *views = count ? pncd_alloc(count * (sizeof *views + sizeof(uint8_t *) + sizeof(size_t))) : NULL;
    if (!views)
        return 0;
    const uint8_t **packets = (const uint8_t **)(views + count);
    size_t *sizes = (size_t *)(packets + count), held = 0, read = 0;
    for (; held < count && view_item(list, held, &views[held]); held++) {
        packets[held] = views[held].buf;
        sizes[held] = (size_t)views[held].len;
    }
    if (held == count) {
        PyThreadState *thread = PyEval_SaveThread();
        read = pncd_add_whole(decoder, packets, sizes, count);
        PyEval_RestoreThread(thread);
    }
    while (held)
        PyBuffer_Release(&views[--held]);
    pncd_free(views);
    return read;
}

/* Adds a list and returns the index where it stopped: at full rank, at the end, out of memory, or at an
 * item that is no contiguous buffer. `address` is the id() of a list or tuple that the caller keeps alive. */
static size_t pncd_add_list(pncd_decoder *decoder, const pncd_stats *stats, size_t g, uintptr_t address)
{
    PyGILState_STATE state = PyGILState_Ensure();
    PyObject *list = (PyObject *)address;
    size_t index = add_whole_list(decoder, list);
    Py_buffer view;
    for (bool added = true; added && stats->innovative < g && view_item(list, index, &view); index += added) {
        added = pncd_add(decoder, view.buf, (size_t)view.len) != PNCD_NO_MEMORY;
        PyBuffer_Release(&view);
    }
    PyGILState_Release(state);
    return index;
}

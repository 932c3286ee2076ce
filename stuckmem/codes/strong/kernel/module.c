/* The Python face of the kernel: see _kernel.pyi.
 *
 * Nothing here needs the GIL. Pages come as tuples of bytes, which no other thread can change, an
 * engine's tables are constant once it is made, and its `spare` has one user at a time.
 * StrongCode words the errors that a user sees; the checks here only keep memory safe.
 *
 * No argument format has a '#': built with the headers of 3.13, it would fail on 3.11 and 3.12.
 */
#include <Python.h>

#include <stdatomic.h>

#include "kernel.h"

/* Costs in nanoseconds, rough ones: they only decide whether to let go of the GIL, which may take
 * milliseconds to win back, and whether to start threads. */
enum { WORTH_THE_GIL = 10000, WORTH_A_THREAD = 120000, EQUATION_COST = 30, BLOCK_COST = 100 };

enum { LARGEST_SPARE = 8 << 20 };

typedef struct {
    PyObject_HEAD
    codec code;
    scratch spare; /* for decoding, between calls */
    atomic_bool spare_in_use;
} Engine;

static void *refuse(const char *what) {
    PyErr_Format(PyExc_ValueError, "the kernel was given %s", what);
    return NULL;
}

static bool sizes_are_safe(const codec *code, size_t field) {
    size_t cells = 8 * code->page_bytes, parity = code->bch.parity_bits;
    if (code->page_bytes < 64 || code->page_bytes > 65536 || code->page_bytes % 8) return false;
    if (code->overhead > cells || code->anchor_healthy >= code->overhead) return false;
    if (!code->bch.correct) return code->codewords == 1 && parity == 0;
    return code->bch.correct <= MAX_CORRECT && code->codewords - 1 < MAX_CODEWORDS &&
           parity - 1 < 64 * MAX_PARITY_WORDS && code->bch.correct <= parity &&
           parity + 64 <= cells / 64 / code->codewords * 64 &&
           field >> MAX_FIELD_BITS <= 1 && field > 1 &&
           (size_t)1 << (63 - __builtin_clzll(field)) > 64 * words_for(cells / code->codewords);
}

static PyObject *engine_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    static char *names[] = {"page_bytes", "overhead", "anchor_healthy", "correct", "codewords",
                            "parity_bits", "field", "generator", "path", "trellis", NULL};
    codec code = {0};
    int trellis;
    size_t field;
    PyObject *generator;
    const char *name;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "nnnnnnnSsp", names, &code.page_bytes,
                                     &code.overhead, &code.anchor_healthy, &code.bch.correct,
                                     &code.codewords, &code.bch.parity_bits, &field,
                                     &generator, &name, &trellis))
        return NULL;
    size_t generator_size = PyBytes_Size(generator);
    if (!sizes_are_safe(&code, field) || generator_size > sizeof code.bch.generator)
        return refuse("sizes out of its range");
    memcpy(code.bch.generator, PyBytes_AsString(generator), generator_size);

    const path *paths[MAX_PATHS];
    for (size_t i = usable_paths(paths); i-- > 0;)
        if (strcmp(paths[i]->name, name) == 0) code.path = paths[i];
    if (!code.path) return refuse("a path that this processor lacks");

    bool built = build_tables(&code, (uint32_t)field, trellis);
    Engine *self = (Engine *)(built ? PyType_GenericAlloc(type, 0) : PyErr_NoMemory());
    if (!self) {
        free_tables(&code);
        return NULL;
    }
    self->code = code;
    return (PyObject *)self;
}

static void engine_dealloc(PyObject *self) {
    PyObject *type = (PyObject *)Py_TYPE(self);
    free_tables(&((Engine *)self)->code);
    free(((Engine *)self)->spare.memory);
    PyObject_Free(self);
    Py_DECREF(type);
}

static const uint8_t *page_of(const codec *code, PyObject *bytes) {
    char *cells;
    Py_ssize_t size;
    if (!bytes || PyBytes_AsStringAndSize(bytes, &cells, &size) < 0) return NULL;
    return (size_t)size == code->page_bytes ? (uint8_t *)cells : refuse("a page of another size");
}

/* False if any job ran out of memory. */
static bool run(const codec *code, job_runner *runner, job *jobs, size_t count, size_t cost) {
    PyThreadState *state = cost >= WORTH_THE_GIL ? PyEval_SaveThread() : NULL;
    run_jobs(code, runner, jobs, count, cost / WORTH_A_THREAD);
    if (state) PyEval_RestoreThread(state);
    for (size_t i = 0; i < count; i++)
        if (jobs[i].outcome == NO_MEMORY) {
            PyErr_NoMemory();
            return false;
        }
    return true;
}

static PyObject *engine_count(PyObject *self, PyObject *mask) {
    const codec *code = &((Engine *)self)->code;
    const uint8_t *bits = page_of(code, mask);
    return bits ? PyLong_FromSize_t(code->path->count(bits, code->words)) : NULL;
}

static PyObject *engine_encode(PyObject *self, PyObject *arguments) {
    const codec *code = &((Engine *)self)->code;
    PyObject *messages, *covers, *stucks;
    if (!PyArg_ParseTuple(arguments, "O!O!O!", &PyTuple_Type, &messages, &PyTuple_Type, &covers,
                          &PyTuple_Type, &stucks))
        return NULL;
    size_t count = PyTuple_Size(messages), cost = 0;
    job *jobs = calloc(count + 1, sizeof(job));
    PyObject *results = jobs ? PyList_New(count) : PyErr_NoMemory();
    if (!results) goto fail;

    for (size_t i = 0; i < count; i++) {
        job *page = &jobs[i];
        char *message;
        Py_ssize_t length;
        if (PyBytes_AsStringAndSize(PyTuple_GetItem(messages, i), &message, &length) < 0 ||
            !(page->cells = page_of(code, PyTuple_GetItem(covers, i))) ||
            !(page->stuck = page_of(code, PyTuple_GetItem(stucks, i))))
            goto fail;
        if (8 * length + code->overhead > code->cells) {
            refuse("a message longer than any page holds");
            goto fail;
        }
        PyObject *cells = PyBytes_FromStringAndSize(NULL, code->page_bytes);
        if (!cells || PyList_SetItem(results, i, cells) < 0) goto fail;
        page->message = (uint8_t *)message;
        page->length = length;
        page->out = (uint8_t *)PyBytes_AsString(cells);
        if (cost < MAX_THREADS * WORTH_A_THREAD) {
            size_t stuck = code->path->count(page->stuck, code->words);
            size_t equations = stuck + code->codewords * code->bch.parity_bits;
            cost += stuck ? 4 * code->page_bytes + EQUATION_COST * equations : code->page_bytes / 2;
            if (code->trellis) cost += BLOCK_COST * lay_out_trellis(code, length).blocks;
        }
    }
    if (!run(code, code->path->encode, jobs, count, cost)) goto fail;
    for (size_t i = 0; i < count; i++)
        if (jobs[i].outcome != DONE) PyList_SetItem(results, i, Py_NewRef(Py_None));
    free(jobs);
    return results;
fail:
    free(jobs);
    Py_XDECREF(results);
    return NULL;
}

static PyObject *reading_of(const codec *code, const job *page) {
    if (page->outcome != DONE) return PyLong_FromLong(page->outcome == TOO_MANY_FLIPS);
    double ecc_load = (double)page->worst / MAX(code->bch.correct, 1);
    PyObject *message = PyBytes_FromStringAndSize((char *)page->out, page->length);
    return Py_BuildValue("Nnd", message, page->corrected, ecc_load);
}

static PyObject *decode_pages(const codec *code, PyObject *pages, scratch *space) {
    size_t count = PyTuple_Size(pages);
    job *jobs = reserve(space, count * (sizeof(job) + code->page_bytes) + 1);
    if (!jobs) return PyErr_NoMemory();
    for (size_t i = 0; i < count; i++) {
        jobs[i] = (job){.out = (uint8_t *)(jobs + count) + i * code->page_bytes};
        if (!(jobs[i].cells = page_of(code, PyTuple_GetItem(pages, i)))) return NULL;
    }
    if (!run(code, code->path->decode, jobs, count, count * code->page_bytes)) return NULL;
    PyObject *results = PyList_New(count);
    for (size_t i = 0; results && i < count; i++) {
        PyObject *reading = reading_of(code, &jobs[i]);
        if (!reading || PyList_SetItem(results, i, reading) < 0) Py_CLEAR(results);
    }
    return results;
}

/* A message's length is unknown until it is decoded, so it goes through scratch memory. That is
 * kept for the next call, because faulting it in afresh costs more than the decoding does. A call
 * that finds it in use allocates its own, and never waits. */
static PyObject *engine_decode(PyObject *self, PyObject *pages) {
    if (!PyTuple_Check(pages)) return refuse("pages that are not a tuple");
    Engine *engine = (Engine *)self;
    bool has_spare = !atomic_exchange(&engine->spare_in_use, true);
    scratch own = {0}, *space = has_spare ? &engine->spare : &own;
    PyObject *results = decode_pages(&engine->code, pages, space);
    if (!has_spare || space->size > LARGEST_SPARE) {
        free(space->memory);
        *space = (scratch){0};
    }
    if (has_spare) atomic_store_explicit(&engine->spare_in_use, false, memory_order_release);
    return results;
}

static PyObject *list_paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing)) {
    const path *paths[MAX_PATHS];
    size_t count = usable_paths(paths);
    PyObject *names = PyList_New(count);
    for (size_t i = 0; names && i < count; i++) {
        PyObject *name = PyUnicode_FromString(paths[i]->name);
        if (!name || PyList_SetItem(names, i, name) < 0) Py_CLEAR(names);
    }
    return names;
}

static PyMethodDef engine_methods[] = {
    {"count", engine_count, METH_O, NULL},
    {"encode", engine_encode, METH_VARARGS, NULL},
    {"decode", engine_decode, METH_O, NULL},
    {0},
};
static PyType_Slot engine_slots[] = {
    {Py_tp_new, engine_new},
    {Py_tp_dealloc, engine_dealloc},
    {Py_tp_methods, engine_methods},
    {0},
};
static PyType_Spec engine_spec = {"stuckmem.codes.strong._kernel.Engine", sizeof(Engine), 0,
                                  Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE, engine_slots};

static int add_engine(PyObject *module) {
    PyObject *type = PyType_FromSpec(&engine_spec);
    int status = PyModule_AddObjectRef(module, "Engine", type);
    Py_XDECREF(type);
    return status;
}

static PyMethodDef functions[] = {{"paths", list_paths, METH_NOARGS, NULL}, {0}};
static PyModuleDef_Slot module_slots[] = {
    {Py_mod_exec, add_engine},
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0},
};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_methods = functions,
                             .m_slots = module_slots};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&module); }

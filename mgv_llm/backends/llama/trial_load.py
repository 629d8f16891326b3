"""A script that loads a .gguf file, and prints either its number of layers or why it is no usable model.

llama.cpp meets some damage by aborting the process, so a file is first tried in a process of its own.
"""

import ctypes
import os
import resource
import sys

from library import library

_ERROR = 4  # a level of llama.cpp's log


@ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p)
def _show_errors(level: int, text: bytes, _: int) -> None:
    if level == _ERROR:
        os.write(2, text)


def main(path: str) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    llama = library()
    llama.llama_log_set(_show_errors, None)
    # Mapped, on the CPU and not repacked, the weights are never copied.
    loading = llama.llama_model_default_params()
    loading.devices, loading.n_gpu_layers, loading.use_extra_bufts = (ctypes.c_void_p * 1)(), 0, False
    model = llama.llama_model_load_from_file(os.fsencode(path), loading)
    sizes = llama.llama_context_default_params()
    sizes.n_ctx, sizes.n_batch, sizes.n_ubatch = 256, 8, 8
    context = model and llama.llama_init_from_model(model, sizes)
    if not context:
        sys.exit(1)
    if llama.llama_model_has_encoder(model) or not llama.llama_get_memory(context):
        sys.exit("it is not a causal language model")
    text = "a 1\n\N{SNOWMAN}".encode()  # a vocabulary without bytes fails on a rare character
    ids = (ctypes.c_int32 * 64)()
    if llama.llama_tokenize(llama.llama_model_get_vocab(model), text, len(text), ids, 64, False, True) <= 0:
        sys.exit("it has no tokenizer")
    print(llama.llama_model_n_layer(model), flush=True)
    os._exit(0)  # there is nothing to tidy, and llama.cpp's destructors may call the log


if __name__ == "__main__":
    main(sys.argv[1])

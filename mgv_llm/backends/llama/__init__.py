"""A .gguf file on llama.cpp, in this process. Nothing here imports torch or opens a socket."""

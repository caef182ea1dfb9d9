"""Three language models from Hugging Face, run with NumPy so that making a text set needs no PyTorch."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from arrays import Array
from huggingface_hub import hf_hub_download
from safetensors import safe_open
from safetensors.numpy import load_file
from tokenizers import Tokenizer

HEADS = 12
Weights = dict[str, Array]


def tensor(model: str, name: str) -> Array:
    with safe_open(hf_hub_download(model, "model.safetensors"), "np") as file:
        return file.get_tensor(name)


def run_model(model: str, forward: Callable[[Weights, Array], Array], texts: list[str], most: int) -> Array:
    """One row a text, of which the first `most` tokens count."""
    weights = load_file(hf_hub_download(model, "model.safetensors"))
    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(most)
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(texts)]
    lengths = np.array([len(ids) for ids in tokens])
    rows: dict[int, Array] = {}
    for length in np.unique(lengths):  # equal lengths need no padding
        same = np.flatnonzero(lengths == length)
        for part in np.array_split(same, -(-len(same) * length // 1024)):
            rows.update(zip(part, forward(weights, np.array([tokens[i] for i in part])), strict=True))
    return np.array([rows[i] for i in range(len(texts))], np.float32)


def norm(weights: Weights, x: Array, name: str, epsilon: float = 1e-5) -> Array:
    x = x - x.mean(-1, keepdims=True)
    x /= np.sqrt((x * x).mean(-1, keepdims=True) + epsilon)
    return x * weights[f"{name}.weight"] + weights[f"{name}.bias"]


def linear(weights: Weights, x: Array, name: str) -> Array:
    return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]


def gelu(x: Array) -> Array:
    return x * (0.5 + 0.5 * np.tanh(x * (0.7978845608 + 0.0356774081 * x * x)))


def attend(parts: list[Array], bias: Array) -> Array:
    """`parts` are the queries, keys and values of whole texts, and `bias` is added to each text's scores."""
    width = parts[0].shape[-1]
    query, key, value = (part.reshape(-1, bias.shape[-1], HEADS, width // HEADS).swapaxes(1, 2) for part in parts)
    scores = query @ key.swapaxes(2, 3) * (width / HEADS) ** -0.5 + bias
    scores = np.exp(scores - scores.max(-1, keepdims=True))
    return (scores / scores.sum(-1, keepdims=True) @ value).swapaxes(1, 2).reshape(-1, width)


def feed_forward(weights: Weights, x: Array, layer: str, epsilon: float) -> Array:
    """The second half of an encoder's layer."""
    hidden = gelu(linear(weights, x, f"{layer}.intermediate.dense"))
    return norm(weights, x + linear(weights, hidden, f"{layer}.output.dense"), f"{layer}.output.LayerNorm", epsilon)


def minilm_forward(weights: Weights, tokens: Array) -> Array:
    """The mean of MiniLM's last layer."""
    batch, length = tokens.shape
    x = weights["embeddings.word_embeddings.weight"][tokens]
    x += weights["embeddings.position_embeddings.weight"][:length]
    x += weights["embeddings.token_type_embeddings.weight"][0]
    x = norm(weights, x.reshape(batch * length, -1), "embeddings.LayerNorm", 1e-12)
    for layer in (f"encoder.layer.{i}" for i in range(6)):
        parts = [linear(weights, x, f"{layer}.attention.self.{part}") for part in ("query", "key", "value")]
        mixed = linear(weights, attend(parts, np.zeros(length, np.float32)), f"{layer}.attention.output.dense")
        x = feed_forward(weights, norm(weights, x + mixed, f"{layer}.attention.output.LayerNorm", 1e-12), layer, 1e-12)
    return x.reshape(batch, length, -1).mean(1)


def mpnet_forward(weights: Weights, tokens: Array) -> Array:
    """The mean of MPNet's last layer."""
    batch, length = tokens.shape
    ahead = np.arange(length) - np.arange(length)[:, None]
    far = 8 + (np.log(np.maximum(abs(ahead), 1) / 8) / np.log(16) * 8).astype(int)
    bucket = 16 * (ahead > 0) + np.where(abs(ahead) < 8, abs(ahead), np.minimum(far, 15))
    bias = weights["encoder.relative_attention_bias.weight"][bucket].transpose(2, 0, 1)
    x = weights["embeddings.word_embeddings.weight"][tokens]
    x += weights["embeddings.position_embeddings.weight"][2 : 2 + length]
    x = norm(weights, x.reshape(batch * length, -1), "embeddings.LayerNorm")
    for layer in (f"encoder.layer.{i}" for i in range(12)):
        parts = [linear(weights, x, f"{layer}.attention.attn.{part}") for part in "qkv"]
        mixed = linear(weights, attend(parts, bias), f"{layer}.attention.attn.o")
        x = feed_forward(weights, norm(weights, x + mixed, f"{layer}.attention.LayerNorm"), layer, 1e-5)
    return x.reshape(batch, length, -1).mean(1)


def gpt2_forward(weights: Weights, tokens: Array) -> Array:
    """The state from which DistilGPT2 predicts the token after each text."""
    batch, length = tokens.shape

    def dense(x: Array, name: str) -> Array:
        return x @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    future = np.triu(np.full((length, length), -np.inf, np.float32), 1)
    x = weights["transformer.wte.weight"][tokens] + weights["transformer.wpe.weight"][:length]
    x = x.reshape(batch * length, -1)
    for layer in (f"transformer.h.{i}" for i in range(6)):
        parts = np.split(dense(norm(weights, x, f"{layer}.ln_1"), f"{layer}.attn.c_attn"), 3, axis=1)
        x = x + dense(attend(parts, future), f"{layer}.attn.c_proj")
        x = x + dense(gelu(dense(norm(weights, x, f"{layer}.ln_2"), f"{layer}.mlp.c_fc")), f"{layer}.mlp.c_proj")
    return norm(weights, x.reshape(batch, length, -1)[:, -1], "transformer.ln_f")

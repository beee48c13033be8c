"""Looking up the n-grams of a back-off model, many at a time."""

import numpy as np

from asrkit.lm.arpa import IMPOSSIBLE, Arpa, Ngrams
from asrkit.runtime.arrays import FloatArray, IntArray


class NgramTrie:
    """All n-grams in one sorted array. Node 0 is the empty history, and a key is parent * vocabulary size + word.

    A node's parent lacks its last word. Its suffix is the longest node that ends as it does.
    """

    def __init__(self, arpa: Arpa) -> None:
        self.width = len(arpa.vocabulary)
        self.keys = np.array([-1], np.int64)
        self.log_probabilities = np.zeros(1)
        self.backoffs = np.zeros(1)
        self.lengths = np.zeros(1, np.int64)
        self.suffixes = np.zeros(1, np.int64)
        # Pruned models can list an n-gram without its history, so the histories of longer n-grams are added too.
        prefixes = [np.zeros(len(ngrams.words), np.int64) for ngrams in arpa.orders]
        for depth, ngrams in enumerate(arpa.orders):
            orders = zip(prefixes, arpa.orders[depth:])
            keys = [prefix * self.width + order.words[:, depth] for prefix, order in orders]
            level = np.unique(np.concatenate(keys))
            listed, *longer = (np.searchsorted(level, own) for own in keys)
            prefixes = [len(self.keys) + places for places in longer]
            self._add_level(level, listed, ngrams, depth + 1)
        self.parents = np.maximum(self.keys, 0) // self.width
        self.words = self.keys % self.width

    def _add_level(self, keys: IntArray, listed: IntArray, ngrams: Ngrams, length: int) -> None:
        """Add the nodes of one length. `ngrams` are those at the places `listed`, and the others back off."""
        parents, words = np.divmod(keys, self.width)
        if length == 1:
            log_probabilities = np.full(len(keys), IMPOSSIBLE)
            suffixes = np.zeros(len(keys), np.int64)
        else:
            shorter = self.suffixes[parents]
            log_probabilities = self.backoffs[parents] + self.log10(shorter, words)
            suffixes, _ = self.follow(shorter, words)
        log_probabilities[listed] = ngrams.log_probabilities
        backoffs = np.zeros(len(keys))
        backoffs[listed] = ngrams.backoffs

        self.keys = np.append(self.keys, keys)
        self.suffixes = np.append(self.suffixes, suffixes)
        self.log_probabilities = np.append(self.log_probabilities, log_probabilities)
        self.backoffs = np.append(self.backoffs, backoffs)
        self.lengths = np.append(self.lengths, np.full(len(keys), length))

    def child(self, nodes: IntArray, words: IntArray) -> IntArray:
        """Each node's continuation by a word, or 0."""
        keys = nodes * self.width + words
        found = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[found] == keys, found, 0)

    def follow(self, nodes: IntArray, words: IntArray) -> tuple[IntArray, FloatArray]:
        """Back off until each word is found. Returns its node and the sum of the back-off weights on the way."""
        total = np.zeros(len(nodes))
        while True:
            found = self.child(nodes, words)
            missing = (found == 0) & (nodes > 0)
            if not missing.any():
                return found, total
            total += missing * self.backoffs[nodes]
            nodes = np.where(missing, self.suffixes[nodes], nodes)

    def log10(self, nodes: IntArray, words: IntArray) -> FloatArray:
        """The log probability of each word after each node's history."""
        found, total = self.follow(nodes, words)
        return total + self.log_probabilities[found]

"""All that is fuzzed: each target, with the function that gives its seeds.

A target takes bytes. It lets pass only the errors that its code's callers expect.
"""

from fuzz import answers, cluster, files, folders, messages, saved, texts

TARGETS = {
    target: seeds
    for module in (messages, files, answers, texts, saved, folders, cluster)
    for target, seeds in module.TARGETS.items()
}

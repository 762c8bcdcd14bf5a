"""Explores the link under every profile, to the depth that is given. `make explore` runs it."""

import sys
from multiprocessing import Pool

from tests.interworking.group.exploration.profiles import PROFILES
from tests.interworking.group.exploration.search import STORIES, Search


def explore(job):
    stories, depth = job
    search = Search()
    for profile in PROFILES:
        search.run(profile, stories, depth)
    return search.explored, list(map(search.tell, search.failures))


def main(depth):
    with Pool(len(STORIES)) as pool:
        results = pool.map(explore, [(stories, depth) for stories in STORIES.values()])
    for origin, (states, failures) in zip(STORIES, results, strict=True):
        print(f"{states:,} states to depth {depth}, for a REC {origin}", *failures, sep="\n")
    return any(failures for _, failures in results)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))

"""What the campaign does to the system under test, in the order in which it does it."""

from iwf.lab.campaign.trials import calls, groups, server, texts

TRIALS = {t.name: t for t in (*calls.TRIALS, *texts.TRIALS, *groups.TRIALS, *server.TRIALS)}

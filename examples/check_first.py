"""From a DataFrame of support tickets to the answers that a person should check first."""

from pathlib import Path

import pandas as pd

from mgv_llm import MGV

if __name__ == "__main__":
    tickets = pd.read_csv(Path(__file__).with_name("tickets.csv"))
    teams = sorted(tickets.pop("label").unique())  # the true labels are kept from the agent
    task = "Say which team should handle this support ticket."
    with MGV.from_pretrained(store=":memory:", instructions=task, choices=teams, effort="low") as agent:
        answered = agent.solve_many(tickets.sample(8, random_state=0), progress=True).to_pandas()
    print(answered.nsmallest(5, "confidence")[["text", "answer", "confidence", "why_doubt"]].to_string())

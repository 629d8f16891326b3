"""What a tokenizer has no way to spell."""

import string
from typing import Any


def unwritable(tokenizer: Any) -> str:
    """The ASCII characters that do not survive a round trip, such as T5's line breaks and braces."""

    def survives(character: str) -> bool:
        ids = tokenizer(f"a{character}a", add_special_tokens=False)["input_ids"]
        return character in tokenizer.decode(
            ids, skip_special_tokens=True, clean_up_tokenization_spaces=False
        )

    return "".join(each for each in f"\n{string.digits}{string.punctuation}" if not survives(each))

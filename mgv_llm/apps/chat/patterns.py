"""The wordings by which `open_ended` knows what a message asks for. Most are matched in lower case."""

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(f"(?:{pattern})" for pattern in patterns), re.MULTILINE)


_ADVICE = r"(?:ideas|tips?|advice|suggestions?|recommendations?|habits|strategies|feedback|opinions?)\b"
_TEXTS = (
    r"(?:poem|poetry|haiku|sonnet|limerick|verse|song|lyric|rap|story|stories|tale|joke|pun|riddle|essay"
    r"|article|post|blog|tweet|e-?mail|(?:a|cover|\w+ation) letter|memo|speech|toast|dialog(?:ue)?|scene"
    r"|paragraph|summary|abstract|bio|review|report|description|caption|headline|title|slogan|tagline|ad"
    r"|tag|outline|itinerary|recipe|resume|proposal|tutorial|guide|quiz|questions|queries|overview"
    rf"|(?:words?|sentences?|lines?) (?:on|about)|{_ADVICE})s?\b"
)
_PROGRAMS = (
    r"(?:python|java(?:script)?|typescript|rust|golang|c\+\+|c#|sql|bash|html|css|react|php|ruby"
    r"|function(?! (?:rule|[fgh] ?\(|of x))|program|script|code|class|method|query|regex|regular expression"
    r"|test|docstring|component|dockerfile|snippet|app|website|api|algorithm)s?(?!\w)"
)
_COUNT = r"(?:\d+|two|three|four|five|six|seven|eight|nine|ten)"
_HOW_MUCH = r"how (?:many|much|long|far|old|tall|fast|high|wide|deep|heavy|big|often|large|likely)\b"
_WHAT_IS = r"what(?:'?s| is| are| was| were| would be)"
_SOME_WORDS = r"(?:(?!the (?:answer|number|letter)|your |as |of |in )[\w'+#/.,-]+ ){0,5}?"
_NOT_THE_WORKING = r"(?!.*\b(?:your|the) (?:problem|question|reasoning|steps|method|working|solution|answer))"

NUMBER = _any_of(
    r"\d+(?:[.,:]\d+)*|[二两三四五六七八九十百千]+",
    rf"\b(?:zero|one|{_COUNT}|eleven|twelve|\w+teen|(?:twen|thir|for|fif|six|seven|eigh|nine)ty|hundred"
    r"|thousand|million|dozen|half|twice|double|triple|third|quarter)\b",
)
MATHS = _any_of(
    r"[\d)] ?[+*×÷^=<>] ?[-\d(a-z]|[\d)] [-/x] [-\d(]|\b[a-z] ?[=^] ?-?\d|\\[a-z]{2,}|[√∫∑]|\d ?% of",
    r"\A[-\d\s.,/()]*[\d)] ?[-,/!][\d\s.,/()]*\Z|\b(?:sqrt|log|ln|sin|cos|tan|gcd|lcm) ?\(",
    r"\d (?:plus|minus|times|divided by|mod|choose|squared|cubed|factorial)\b(?! a )",
    r"\b(?:sum|product|root|average|mean|median|lcm|gcd|factors|derivative|integral) of\b.{0,30}\d",
    r"\b(?:true|false) (?:and|or) [( ]*(?:not|true|false)\b|\bnot (?:not|\() ?(?:not|true|false)\b",
)
PERSONAL = re.compile(r"\b(?:i|my|me|we|our|you|your)\b")
SOURCE = _any_of(r"```|^[ \t]*(?:def|class|import|function|#include|SELECT) |^Traceback|\wError: ")

# What comes before the request proper, and beside it.
COURTESY = re.compile(
    r"^(?:(?:hi|hello|hey|thanks|thank you|ok(?:ay)?|great|so|now|and|but|also|then|please|kindly|just"
    r"|quick(?:ly)?|briefly|(?:can|could|would|will) you|do you know|(?:i'd|i would) like (?:you )?to"
    r"|i (?:want|need) (?:you )?to|help me(?: to)?|let's|(?:tell me|know)(?= (?:wh|how|if)))[,!]? )+"
)
ASIDE = _any_of(
    r"\n(?:A|Answer|Solution|Assistant):[^\n]{0,40}\s*\Z",
    r"(?i:\b(?:explain|show|justify|describe) your (?:reasoning|work|working|steps|answer|thinking)\.?"
    r"|\b(?:let's )?think step[- ]by[- ]step\.?)",
)

# A message that is set as a test.
MARKING = _any_of(
    r"\\boxed|\bfinal answer\b|\banswer ?: ?[$<\[{(]|[\"'`]answer ?:|[\"'`]the answer is|<answer>",
    r"\b(?:yes or no|true or false|yes/no|true/false|multiple[- ]choice question\.)",
    r"^(?:options|choices): *\n",
    r"\b(?:answer|reply|respond) (?:with|in|using) (?:only |just )?(?:one|a|the) (?:single )?"
    r"(?:word|number|letter|integer)\b",
)
STATED_ANSWER = _any_of(r"\banswer is\b|^#### |^(?:a|answer): ?\S+(?: \S+){0,2} ?$")
DILEMMA = re.compile(r"\b(?:should i (?:pick|choose|take|go)|would you (?:pick|choose|recommend))\b")

# A request for a text or a program, which stays one whatever else the message holds.
COMPOSE = _any_of(
    r"(?:write|compose|draft|create|generate|make(?: up)?|craft|produce|build|design|develop|provide|suggest"
    r"|come up with|(?:give|tell|show|sing)(?: me| us)?|i (?:need|want))"
    rf"{_NOT_THE_WORKING} {_SOME_WORDS}(?:{_TEXTS}|{_PROGRAMS})",
    r"(?:summari[sz]e|paraphrase|rephrase|reword|proofread|brainstorm|refactor|debug|implement"
    rf"|role-?play|tl;?dr)\b{_NOT_THE_WORKING}",
    r"translate\b(?!.*\b(?:units?\b|equation|expression))|discuss\W*$",
    r"(?:rewrite|edit|fix|correct|improve|polish|shorten|continue|finish|complete|convert|review|optimi[sz]e)"
    rf" (?:this|my|the)(?: following)? (?:\w+ )?(?:{_TEXTS}|{_PROGRAMS}|text\b|grammar|bug|english|style)",
    r"(?:escr[ií]be|[ée]cri[sv]|rédige|schreib|scrivi|escreva|напиши)\w*(?:[- ](?:moi|mir|мне))? "
    r"(?:un|ein|um|стих|рассказ|письмо|функци|код)",
    r"(?:traduce|tradui[st]|übersetze|traduci|traduza|переведи|resume (?:el|este)|résume)",
    r"(?:请|帮我|给我)*(?:写一|翻译|总结)|.*(?:を書いて|翻訳して|要約して|써 ?줘)",
)
# Instructions that make every message a text to work on.
STANDING_TASK = _any_of(
    rf"(?:^|[.!] |\byou |\bto )(?:translate|summari[sz]e|rewrite|paraphrase|proofread)\b{_NOT_THE_WORKING}",
    r"\byou are an? (?:\w+ )?translator\b",
)

# Talk, and requests for advice or an explanation. They give way to a request for an answer.
DISCUSS = _any_of(
    r"(?:explain|describe|discuss|compare|contrast|analy[sz]e|elaborate|outline|define|teach|recommend"
    r"|suggest|advise|plan|imagine|pretend|act as|argue|critique|prove|show that|walk me|talk|chat"
    r"|tell (?:me|us) (?:about|more|some|an?)|give (?:me |us )?(?:some|a few|an? example|examples)"
    rf"|(?:list|name|give(?: me)?) (?:some|a few|several|{_COUNT} [a-z]+)|find me|any \w+|thoughts)\b",
    rf"(?:(?!the )\w+ ){{0,5}}{_ADVICE}(?: (?:for|on|to|about)\b|\?)",
    r".*\b(?:consejos|conseils|tipps|consigli|dicas|советы)\b",
    r"(?:evaluate|check|rate|sort out|solve|find) (?:my|our|a good|some)\b",
    r"(?:write|code|rewrite)(?! (?:down|out|the|all|your|it|each)\b) [a-z](?!.* as an? )",
    r"why\b|how (?:come|to|about you|(?:do|can|could|should|would|might) (?:i|we|you))\b",
    r"how's|what'?s (?:up|new|wrong|going on)|what (?:a|an|else|now|next)\b|what (?:time|day) is it\W*$",
    rf"{_WHAT_IS} (?:some|your|wrong|it like|the (?:weather|news|point|deal|best way)"
    rf"|(?:an? )?(?:good|great|nice|fun|healthy|easy)|{_COUNT} (?:\w+ )?(?:things|ways|reasons))\b",
    r"(?:what|which|who|where)(?: \w+){0,3} (?:do|would|can) you "
    r"(?:think|know|recommend|suggest|like|prefer)\b",
    r"what (?:can|do) you do|what am i doing|is there an? (?:\w+ )?way to\b|add .{1,30} to (?:my|this)\b",
    r"what (?:should|can|could|do) (?:i|we) (?:do|say|cook|make|eat|read|watch|see|wear|get|bring)\b",
    r"(?:are|were) you\b|(?:do|did|have) you (?:like|love|think|feel|have|ever|believe|remember|speak|want)",
    r"who (?:are|made|built|created|trained) you|what (?:\w+ )?are you|how \w+ are you|where are you",
    r"(?:por qué|pourquoi|warum|wieso|perché|por que|почему|cómo|comment|como|come (?:stai|va|posso|si)"
    r"|wie (?:geht|kann|funktioniert)|hoe gaat|как|qué tal|ça va|tudo bem|expli(?:ca|que)|erkläre?|spiega"
    r"|объясни|расскажи|cuéntame|raconte|erzähl|dame|donne-moi)\b\D*$",
    r"\D*(?:为什么|怎么|如何|你好吗|你是谁|解释|介绍|建议|なぜ|元気|教えて)\D*$",
)
# The same, unless the message has figures to work with.
CONSULT = _any_of(
    r"how (?:is|are|was|were|do|does|did|can|could|should|would|might|will|have|has)\b(?!.* related to)",
    r"(?:\w+ ){0,4}(?:should|shall|can|could) (?:i|we)\b|(?:what |where |when )?do i\b|what would you\b",
    r"is (?:it|that|this) (?:\w+ )?(?:worth|ok|okay|safe|normal|healthy|bad|good|rude|wise|a good idea)\b",
    r"(?:which|what|is|are)\b.{0,60}\b(?:better|best)(?: (?:for|to)\b|\?|[,:] )",
    rf"{_WHAT_IS} the (?:best|easiest|main|key|(?:\w+ )?(?:differences? between|meaning|purpose|role|theory"
    r"|concept|significance|history|plot|impact|importance|relationship|(?:benefit|advantage|pro|risk|cause"
    r"|symptom|effect|step|way|feature|principle|implication|challenge|rule|idea|consequence)s))\b",
    rf"{_WHAT_IS} the \w+ (?:effect|theorem|theory|principle|paradox|law)\W*$",
    r"what (?:cause[sd]|makes|helps|happened|happens|would happen|if)\b",
    r"what (?:does|do) .{1,60} (?:mean|do)\W*$|what (?:is|was) .{1,60} (?:about|like|(?:used|known) for)\W*$",
    # A term alone is asked for its definition.
    r"what(?:'s| is| are)(?: an?)?(?: (?!(?:the|my|of|in|on|too|more|left|next|called|\w+est)\b)[a-z-]+){1,3}"
    r"(?: in \w+(?: \w+)?|,? and (?:how|why|what) .*)?[?.]?$",
    r"(?:create|generate|make|draw|design|build|list|show me|give me an?)\b(?! (?:the|all|your)\b)(?!.*\d)",
    r"(?:qué es|qu'est-ce qu|was ist eine?|что такое|什么是)",
)
FAVOUR = re.compile(r"\b(?:can|could|would|will) you\b")
BIOGRAPHY = re.compile(r"who (?:is|was|were)(?! the | an? )(?: [\w.-]+){1,3}\?")

# Requests for a short answer.
QUANTITY = _any_of(
    rf"\b{_HOW_MUCH}|\b(?:cuánt[oa]s?|combien|wie ?viele?|quant[oaie]s?|сколько)\b|多少|几|いくつ|いくら"
)
WORK_OUT = re.compile(r"\b(?:solve|calculate|compute|evaluate|simplify|find|work out|what is)\b")
TASK = _any_of(
    r"(?:solve|calculate|compute|evaluate|simplify|find|determine|work out|figure out|count|sort|order"
    r"|arrange|rank|alphabeti[sz]e|convert|express|factor(?:i[sz]e)?|expand(?! on)|round|estimate|add"
    r"|subtract|multiply|divide|sum|integrate|differentiate|reverse|spell|unscramble|decode|decipher"
    r"|concatenate|join|classify|identify|choose|select|pick|decide|name|state|complete|fill in|close the"
    r"|answer the|take the|put (?:these|the|in)|(?:give|tell)(?: me)? the|list (?:all|the))\b(?![:,])",
    r"(?:write|rewrite) (?:down |out )?(?:the |[-\d$\\(]|.* as an? )",
    r"(?:the )?(?:capital|population|currency|author|opposite|plural|symbol) (?:of|for) |odd one out",
)
ASK = _any_of(
    r"(?:(?:in|on|at|by|to|for|from|of|after|about) )?(?:whats?|which|who|whom|whose)\b",
    rf"(?:where|when) (?:is|are|was|were|do|does|did|will|would|has|can)\b|{_HOW_MUCH}",
    r"(?:is|are|was|were|do|does|did|can|could|will|would|should|has|have|must)\b.*\?$",
)
GAP = _any_of(r"(?:\b(?:is|are|was|equals)|=|->|→|\d, ?\.\.\.) ?[:=]?\Z|\s_{3,}|\bis to \w+ as \w+ is to\b")

/*
 * llr.pml
 *	  One transaction, with a last resource and two branches, in every order of events.
 *
 * A message on its way is a flag.  It can wait there for any time, so it can overtake another or
 * outlive its sender, and it can be sent again.  Faults strike any number of times until "calm".
 *
 * The last resource has a synchronous standby, which adopts the log when it is promoted.  Left to
 * the simulator: readers, early prepare, other copies, the standbys of the branches, and what
 * several transactions do to each other's horizon.
 */

#define NODES 2

/* Who can be asking the log. */
#define COORDINATOR 0
#define RESOLVER 1

mtype = { OPEN, PREPARED, UNREPLICATED, COMMITTED, ABORTED, UNAVAILABLE, YES, NO, WAIT, HOLD };

/* The last resource. */
mtype decider = OPEN;	 /* what has become of the deciding transaction */
mtype commit_log = OPEN; /* what the server says of its id */
bool restarted;
bool named[NODES]; /* the record is there while it names a branch */
bool collected;	   /* the horizon has passed the id */
bool asking[2];	   /* a restart ends the question */

mtype branch[NODES] = OPEN;

/* The network. */
bool prepare_sent[NODES], commit_sent[NODES], rollback_sent[NODES], decide_sent;
bool voted_yes[NODES];
mtype decision;
bool hung_up;

bool calm;
mtype told; /* what the coordinator told the application */
bool lied;  /* the log gave a verdict that was not, or not yet, true */

#define RECORDED (named[0] || named[1])
#define HAS_COMMITTED (decider == UNREPLICATED || decider == COMMITTED)

/* ---- The servers ---- */

active [NODES] proctype node()
{
	byte n = _pid;

	do
	:: d_step { prepare_sent[n] ->
			prepare_sent[n] = false;
			if
			:: branch[n] == OPEN -> branch[n] = PREPARED; voted_yes[n] = !hung_up
			:: else
			fi }
	:: d_step { commit_sent[n] ->
			commit_sent[n] = false;
			branch[n] = (branch[n] == PREPARED -> COMMITTED : branch[n]) }
	:: d_step { rollback_sent[n] ->
			rollback_sent[n] = false;
			branch[n] = (branch[n] == PREPARED -> ABORTED : branch[n]) }
	:: d_step { hung_up && branch[n] == OPEN && !prepare_sent[n] -> branch[n] = ABORTED }
	od
}

inline answer(reply)
{
	decision = (hung_up -> 0 : reply)
}

active proctype last_resource()
{
	do
	/* The commit shows before the standby has it, as it does after a cancelled wait. */
	:: d_step { decide_sent && decider == OPEN ->
			decide_sent = false;
			decider = UNREPLICATED;
			commit_log = COMMITTED;
			named[0] = true;
			named[1] = true }
	:: d_step { decide_sent && decider == ABORTED -> decide_sent = false; answer(NO) }
	:: d_step { decider == UNREPLICATED -> decider = COMMITTED; answer(YES) }
	:: d_step { hung_up && decider == OPEN && !decide_sent ->
			decider = ABORTED;
			commit_log = ABORTED }
	od
}

/* llr_judge(): the commit log first, and the rest from a later snapshot. */
inline judge(asker)
{
	d_step { asking[asker] = true; seen = commit_log };
	d_step {
		if
		:: !asking[asker] -> verdict = WAIT
		:: else ->
			if
			:: !restarted && seen == OPEN -> verdict = WAIT /* the fence */
			:: else ->
				if
				:: RECORDED || (seen == COMMITTED && (!restarted || collected)) ->
					verdict = (decider == UNREPLICATED -> WAIT : YES)
				:: else -> verdict = (seen == OPEN || seen == ABORTED || !collected -> NO : HOLD)
				fi
			fi
		fi;
		lied = lied || (verdict == YES && decider != COMMITTED) ||
			(verdict == NO && decider != ABORTED);
		asking[asker] = false;
		seen = 0
	}
}

/* ---- The coordinator ---- */

/* It may stop waiting for any answer, which is also how a lost one looks. */
active proctype coordinator()
{
	mtype seen, verdict;

	if
	:: prepare_sent[0] = true
	:: goto gone
	fi;
	if
	:: prepare_sent[1] = true
	:: goto gone
	fi;
	if
	:: voted_yes[0] && voted_yes[1] -> decide_sent = true
	:: verdict = NO; goto finish
	:: goto gone
	fi;
	if
	:: decision != 0 -> verdict = decision
	:: judge(COORDINATOR)
	:: goto gone
	fi;

finish:
	atomic {
		told = (verdict == YES || verdict == NO -> verdict : 0);
		if
		:: verdict == YES -> commit_sent[0] = true; commit_sent[1] = true
		:: verdict == NO -> rollback_sent[0] = true; rollback_sent[1] = true
		:: skip
		fi
	};

	/* Done, or dead.  Answers that nobody will read are cleared, to keep the search small. */
gone:
	atomic { hung_up = true; voted_yes[0] = false; voted_yes[1] = false; decision = 0; verdict = 0 }
}

/* ---- Recovery.  All that a crash does to it is to make it drop what it has read. ---- */

/* It asks whether or not a branch is prepared, and so stands for llr.outcome() too. */
active proctype resolver()
{
	mtype seen, verdict;
	bit n;

	do
	:: judge(RESOLVER);
		atomic {
			if
			:: verdict == YES && branch[n] == PREPARED -> commit_sent[n] = true
			:: verdict == NO && branch[n] == PREPARED -> rollback_sent[n] = true
			:: verdict == WAIT || verdict == HOLD || branch[n] != PREPARED || !calm
			fi;
			verdict = 0;
			n = 1 - n
		}
	od
}

inline read_record()
{
	due = named[n] && decider != UNREPLICATED
}

inline list_branches()
{
	listed = branch[n] == PREPARED
}

active proctype collector()
{
	bool due, listed;
	bit n;

	do
	:: read_record(); list_branches();
		atomic {
			if
			:: due && !listed -> named[n] = false; collected = collected || !RECORDED
			:: !due || listed || !calm
			fi;
			due = false;
			listed = false;
			n = 1 - n
		}
	od
}

/* ---- Faults ---- */

/* An id that never reached the disk is given out again, to a transaction that may end any way. */
inline lose_decider()
{
	decider = ABORTED;
	named[0] = false;
	named[1] = false;
	if
	:: commit_log = OPEN
	:: commit_log = COMMITTED
	:: commit_log = ABORTED
	fi
}

inline restart()
{
	restarted = true;
	decide_sent = false;
	asking[COORDINATOR] = false;
	asking[RESOLVER] = false
}

inline strike_node(n)
{
	if
	:: prepare_sent[n] -> prepare_sent[n] = false
	:: commit_sent[n] -> commit_sent[n] = false
	:: rollback_sent[n] -> rollback_sent[n] = false
	:: branch[n] == OPEN -> branch[n] = ABORTED /* an error or a crash */
	fi
}

active proctype faults()
{
	do
	:: atomic { strike_node(0) }
	:: atomic { strike_node(1) }
	:: atomic { decide_sent -> decide_sent = false }
	:: atomic { decider == OPEN -> decider = ABORTED; commit_log = ABORTED }

	/* A crash or a failover, with or without the deciding transaction. */
	:: atomic { decider != COMMITTED -> lose_decider(); restart() }
	:: atomic { HAS_COMMITTED -> restart() }

	/* The commit log is truncated, or left behind by a dump. */
	:: atomic { decider == COMMITTED || decider == ABORTED -> commit_log = UNAVAILABLE }
	:: break
	od;
	calm = true
}

/* ---- The properties ---- */

#define AGREES(n) \
	((branch[n] != COMMITTED || decider == COMMITTED) && (branch[n] != ABORTED || !HAS_COMMITTED))
#define REMEMBERED(n) (!HAS_COMMITTED || named[n] || branch[n] == COMMITTED)
#define SETTLED \
	((decider == COMMITTED || decider == ABORTED) && branch[0] == decider && \
	 branch[1] == decider && !RECORDED)

#define ATOMIC (AGREES(0) && AGREES(1))
#define TRUTHFUL (!lied && (told != YES || decider == COMMITTED) && (told != NO || !HAS_COMMITTED))
#define FORGETS_LATE (REMEMBERED(0) && REMEMBERED(1))

ltl atomicity { [] ATOMIC }
ltl truth { [] TRUTHFUL }
ltl late_forgetting { [] FORGETS_LATE }
ltl safety { [] (ATOMIC && TRUTHFUL && FORGETS_LATE) } /* all three in one search */
ltl resolution { [] (calm -> <> SETTLED) }

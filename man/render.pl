# Usage: perl man/render.pl NAME.SECTION VERSION
#
# Prints man/NAME.md as a man page.  It knows the Markdown that the manual uses, and these lines:
#
#   @include FILE   a page of the manual, without its title
#   @options        the common options, from the help of build/llr
#   @commands       each command, likewise
use strict;
use warnings;

use Carp qw(croak);

sub read_all
{
	my ($mode, @source) = @_;

	open my $handle, $mode, @source or croak "could not open $source[0]: $!";
	my $text = do { local $/ = undef; <$handle> };
	close $handle or croak "could not read $source[0]";
	return $text;
}

sub help
{
	my @command = @_;
	return read_all('-|', 'build/llr', @command, '--help');
}

# ---- Roff ----

sub escaped
{
	my ($text) = @_;
	my %glyphs = ('\\' => '\e', '-' => '\-', q{'} => '\(aq', '"' => '\(dq');

	return $text =~ s/([\\'"-])/$glyphs{$1}/gr =~ s/^\./\\&./mgr;
}

sub inline
{
	my ($text) = @_;

	$text = escaped($text =~ s/\\\|/|/gr =~ s/\[([^]]+)\]\([^)]+\)/$1/gr =~ s/^\s+//mgr);
	return $text =~
	  s{`([^`]+)`|\*\*([^*]+)\*\*|\*([^*]+)\*}{(defined $3 ? '\fI' : '\fB') . "$+\\fR"}ger;
}

# ---- The help ----

sub help_paragraph
{
	my ($text) = @_;

	return ".PP\n" . escaped($text) . "\n" if $text !~ /^ +-/;
	return join '', map { sprintf ".TP\n\\fB%s\\fR\n%s\n", split / {2,}/, escaped(s/^ +//r), 2 }
	  split /\n(?= +-)/, $text =~ s/\n +(?=[^ -])/ /gr;
}

sub command
{
	my ($name) = @_;
	my ($usage, @paragraphs) = split /\n\n/, help($name) =~ s/\n+Common options:.*//sr;

	return '.SS ' . escaped($usage =~ s/^Usage: //r) . "\n", map { help_paragraph($_) } @paragraphs;
}

# ---- Markdown ----

# A terminal is too narrow for a table, so each row becomes an entry under its first cell.
sub table
{
	my ($text) = @_;
	my ($heads, undef, @rows) =
	  map { [ split / *(?<!\\)\| */, s/^\| *//r ] } split /\n/, $text;
	my $roff = '';

	for my $row (@rows)
	{
		my @cells = map { $heads->[$_] eq 'Meaning' ? $row->[$_] : "$heads->[$_]: $row->[$_]" }
		  grep { length $row->[$_] } reverse 1 .. $#$row;

		$roff .= ".TP\n" . inline($row->[0]) . "\n" . join ".br\n",
		  map { inline($_) . "\n" } @cells;
	}
	return $roff;
}

my @BLOCKS = (
	[ qr/\A\@include (\S+)/ => sub { markdown(read_all('<', $_[0]) =~ s/\A# .*\n//r) } ],
	[ qr/\A\@options/       => sub { help_paragraph(help() =~ /^Common options:\n(.*)\n/ms) } ],
	[
		qr/\A\@commands/ => sub {
			map { command($_) } help() =~ /^  ([a-z]\S*)/mg;
		}
	],
	[ qr/\A## (.*)/            => sub { '.SH ' . inline($_[0] =~ /`/ ? $_[0] : uc $_[0]) . "\n" } ],
	[ qr/\A### (.*)/           => sub { '.SS ' . inline($_[0]) . "\n" } ],
	[ qr/\A```\w*\n(.*)```\z/s => sub { ".PP\n.RS 4\n.EX\n" . escaped($_[0]) . ".EE\n.RE\n" } ],
	[ qr/\A(\|.*)/s            => \&table ],
	[
		qr/\A- (.*)/s => sub {
			map { ".IP \\(bu 2\n" . inline($_) . "\n" } split /\n- /, $_[0];
		}
	],
	[ qr/\A(.*)/s => sub { ".PP\n" . inline($_[0]) . "\n" } ]);

sub block
{
	my ($text) = @_;

	for my $kind (@BLOCKS)
	{
		my @captured = $text =~ $kind->[0] or next;
		return $kind->[1]->(@captured);
	}
	return;
}

sub markdown
{
	my ($text) = @_;
	return map { block(s/\n\z//r) } $text =~ /^(```.*?^```|(?:[^\n]+\n)+)/msg;
}

my ($page, $version) = @ARGV;
my ($name, $section) = ($page // '') =~ /^(.+)\.(\d)$/ or croak 'usage: render.pl PAGE VERSION';
my $roff = join '', markdown(read_all('<', "man/$name.md"));

printf ".TH %s %d \"\" \"llr %s\"\n.nh\n.ad l\n", uc $name, $section, $version;
print $roff =~ s/^(\.S[HS] .*\n)\.PP\n/$1/mgr;

# A small PostgreSQL client, for servers that trust it.  Unlike psql it stays connected, shows
# command tags and SQLSTATEs, and lets a test act while a statement runs.
#
# An answer is a hash:
#   ok         no error, and the connection is still there
#   lost       the connection ended first
#   rows       as psql -At would print them
#   values     the rows of the last command, each a list in which NULL is undef
#   tag        of the last command
#   sqlstate, message     of the error, with its DETAIL and HINT lines
#   fields     all of the error, by the protocol's one-letter codes
#   reports    the notices and warnings, each with its severity in front
#   status     I, T or E: idle, in a transaction, in a failed transaction
package Llr::Connection;

use strict;
use warnings;

use Carp qw(croak);
use IO::Socket::INET;
use IO::Socket::UNIX;
use Llr::Wait qw(read_more);
use Llr::Wire qw(frame take_message unpack_values);

my $PROTOCOL_VERSION = 196_608;
my $CANCEL_CODE      = 80_877_102;

# Takes host, port, dbname and, if it is not the current one, user.  It may take client_encoding.
sub new
{
	my ($class, %address) = @_;
	my $self       = bless { %address, buffer => '' }, $class;
	my @parameters = (
		user             => $address{user} // scalar getpwuid $>,
		database         => $address{dbname},
		application_name => $address{application_name} // 'test',
		$address{client_encoding} ? %address{client_encoding} : ());

	$self->{socket} = $self->_dial;
	$self->_write(frame('', pack 'N (Z*)* x', $PROTOCOL_VERSION, @parameters));
	my $answer = $self->answer;
	croak "could not connect to $address{dbname}: $answer->{message}" unless $answer->{ok};
	return $self;
}

sub _dial
{
	my ($self) = @_;
	my $socket =
	  $self->{host} =~ m{^/}
	  ? IO::Socket::UNIX->new(Peer     => "$self->{host}/.s.PGSQL.$self->{port}")
	  : IO::Socket::INET->new(PeerAddr => $self->{host}, PeerPort => $self->{port});

	return $socket // croak "could not connect to $self->{host}, port $self->{port}: $!";
}

# A failure to write shows as a lost connection in the answer.
sub _write
{
	my ($self, $bytes) = @_;
	print { $self->{socket} } $bytes;
	return;
}

sub pid
{
	my ($self) = @_;
	return $self->{pid};
}

# The last value that the server has reported for a setting such as client_encoding.
sub reported
{
	my ($self, $name) = @_;
	return $self->{reported}{$name};
}

# Send SQL as PQexec() does, or with parameters as PQexecParams() does when it is given no types.
sub start
{
	my ($self, $sql, @parameters) = @_;

	return $self->_write(frame('Q', "$sql\0")) unless @parameters;
	my $values = join '', map { defined ? pack 'N/a*', $_ : pack 'l>', -1 } @parameters;
	return $self->_write(
		join '',
		frame('P', pack 'x Z* n',       $sql, 0),
		frame('B', pack 'x x n n a* n', 0,    scalar @parameters, $values, 0),
		frame('E', pack 'x N',          0),
		frame('S', ''));
}

sub _parse_report
{
	my ($body)  = @_;
	my %field   = map { unpack 'a a*' } split /\0/, $body;
	my $message = $field{M};

	$message .= "\nDETAIL:  $field{D}"  if defined $field{D};
	$message .= "\nHINT:  $field{H}"    if defined $field{H};
	$message .= "\nCONTEXT:  $field{W}" if defined $field{W};
	return { severity => $field{S}, sqlstate => $field{C}, message => $message, fields => \%field };
}

sub _next_message
{
	my ($self) = @_;
	my @message;

	while (!(@message = take_message(\$self->{buffer})))
	{
		read_more($self->{socket}, \$self->{buffer}) or return;
	}
	return @message;
}

# Wait for the answer to what start() sent.
sub answer
{
	my ($self) = @_;
	my %answer = (ok => 1, lost => 0, tag => '', sqlstate => '', message => '', reports => '');
	my (@rows, @values);

	while (my ($type, $body) = $self->_next_message)
	{
		return { %answer, status => $body, rows => join "\n", @rows } if $type eq 'Z';

		if ($type eq 'D')
		{
			push @values, [ unpack_values($body) ];
			push @rows, join '|', map { $_ // '' } @{ $values[-1] };
		}
		if ($type eq 'S')
		{
			my ($name, $value) = unpack 'Z* Z*', $body;
			$self->{reported}{$name} = $value;
		}
		$answer{values}     = [ splice @values ] if $type eq 'C';
		$answer{tag}        = unpack 'Z*',   $body if $type eq 'C';
		@$self{qw(pid key)} = unpack 'N a*', $body if $type eq 'K';
		%answer             = (%answer, %{ _parse_report($body) }, ok => 0) if $type eq 'E';
		if ($type eq 'N')
		{
			my $report = _parse_report($body);
			$answer{reports} .= "$report->{severity}:  $report->{message}\n";
		}
	}
	return { %answer, ok => 0, lost => 1, rows => '', status => '' };
}

sub query
{
	my ($self, $sql, @parameters) = @_;
	$self->start($sql, @parameters);
	return $self->answer;
}

# The rows of a statement that must succeed.
sub sql
{
	my ($self, $sql) = @_;
	my $answer = $self->query($sql);

	croak "$sql: " . ($answer->{message} || 'connection lost') unless $answer->{ok};
	return $answer->{rows};
}

sub cancel
{
	my ($self) = @_;
	my $socket = $self->_dial;
	my $unused = '';

	print {$socket} frame('', pack 'N N a*', $CANCEL_CODE, @$self{qw(pid key)});

	# The server closes this socket once it has sent the signal.
	read_more($socket, \$unused);
	return;
}

1;

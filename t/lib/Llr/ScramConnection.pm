# An Llr::Connection that can log in by SCRAM, and the secrets and keys that go with a password.
#
#   my $shop = Llr::ScramConnection->new($nodes->address('hub'), user => 'shop', password => 'secret');
#
# The salt is fixed, so a password has the same secret on every server, as pass-through requires.
package Llr::ScramConnection;

use strict;
use warnings;

use parent 'Llr::Connection';

use Digest::SHA  qw(hmac_sha256 sha256);
use Exporter     qw(import);
use Llr::Wire    qw(frame);
use MIME::Base64 qw(encode_base64);

our @EXPORT_OK = qw(scram_keys scram_secret);

my $SALT          = 'a grain of salt.';
my $CLIENT_FIRST  = 'n=,r=nonce';
my $SASL          = 10;
my $SASL_CONTINUE = 11;

# The client key and the server key.  One iteration keeps logins cheap.
sub _keys
{
	my ($password) = @_;
	my $salted = hmac_sha256($SALT . pack('N', 1), $password);

	return map { hmac_sha256($_, $salted) } 'Client Key', 'Server Key';
}

# The same in base64, as libpq's options take them.
sub scram_keys
{
	my ($password) = @_;
	return map { encode_base64($_, '') } _keys($password);
}

# What to give CREATE ROLE for a password.
sub scram_secret
{
	my ($password) = @_;
	my ($client_key, $server_key) = _keys($password);

	return sprintf 'SCRAM-SHA-256$1:%s$%s:%s', map { encode_base64($_, '') } $SALT,
	  sha256($client_key), $server_key;
}

sub _final_message
{
	my ($self, $server_first) = @_;
	my ($client_key) = _keys($self->{password});
	my $message      = 'c=biws,' . $server_first =~ s/,.*//sr;
	my $signature    = hmac_sha256("$CLIENT_FIRST,$server_first,$message", sha256($client_key));

	return "$message,p=" . encode_base64($client_key ^ $signature, '');
}

sub _next_message    ## no critic (ProhibitUnusedPrivateSubroutines)
{
	my ($self) = @_;
	my ($type, $body) = $self->SUPER::_next_message or return;
	my ($request, $data) = $type eq 'R' ? unpack 'N a*', $body : (0, '');

	$self->_write(frame('p', pack 'Z* N/a*', 'SCRAM-SHA-256', "n,,$CLIENT_FIRST"))
	  if $request == $SASL;
	$self->_write(frame('p', $self->_final_message($data))) if $request == $SASL_CONTINUE;
	return ($type, $body);
}

1;
